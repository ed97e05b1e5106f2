//! The MD5-based password hash that `htpasswd` uses by default.

use md5::{Digest, Md5};

const ALPHABET: &[u8; 64] = b"./0123456789ABCDEFGHIJKLMNOPQRSTUVWXYZabcdefghijklmnopqrstuvwxyz";
/// The digest's bytes are written in these groups.
const GROUPS: [&[usize]; 6] = [&[0, 6, 12], &[1, 7, 13], &[2, 8, 14], &[3, 9, 15], &[4, 10, 5], &[11]];

/// Hashes `password` with the scheme and salt of `model`, which reads `$apr1$salt$digest`.
pub fn hash_like(model: &str, password: &[u8], mut between_rounds: impl FnMut()) -> String {
    let mut fields = model.split('$').skip(1);
    let (scheme, salt) = (fields.next().unwrap_or_default(), fields.next().unwrap_or_default());
    let magic = format!("${scheme}$");

    let filler = Md5::new().chain_update(password).chain_update(salt).chain_update(password).finalize();
    let mut first = Md5::new().chain_update(password).chain_update(&magic).chain_update(salt);
    for piece in password.chunks(filler.len()) {
        first.update(&filler[..piece.len()]);
    }
    let mut length = password.len();
    while length > 0 {
        first.update([if length % 2 == 1 { 0 } else { password[0] }]);
        length /= 2;
    }

    let digest = (0..1000).fold(first.finalize(), |digest, round| {
        between_rounds();
        let (head, tail) = if round % 2 == 1 { (password, &digest[..]) } else { (&digest[..], password) };
        let salt = if round % 3 == 0 { "" } else { salt };
        let again = if round % 7 == 0 { &[] } else { password };
        Md5::new().chain_update(head).chain_update(salt).chain_update(again).chain_update(tail).finalize()
    });

    let mut hash = format!("{magic}{salt}$");
    for group in GROUPS {
        let bits = group.iter().fold(0, |bits, &at| bits << 8 | usize::from(digest[at]));
        hash.extend((0..=group.len()).map(|place| char::from(ALPHABET[(bits >> (6 * place)) & 63])));
    }
    hash
}
