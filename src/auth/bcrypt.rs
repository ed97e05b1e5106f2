//! The password hash of `htpasswd -B`. Only its loop is ours, as the `bcrypt` crate cannot pause between rounds.

use base64::Engine;
use base64::alphabet::BCRYPT;
use base64::engine::GeneralPurpose;
use base64::engine::general_purpose::NO_PAD;
use blowfish::Blowfish;
use subtle::ConstantTimeEq;

/// Any more bytes of a password are ignored.
pub const LONGEST_PASSWORD: usize = 72;

const PLAINTEXT: &[u8; 24] = b"OrpheanBeholderScryDoubt";
const ENCRYPTIONS: usize = 64;
const SALT_CHARACTERS: usize = 22;
/// Some tools leave random bits in a salt's last character.
const BASE64: GeneralPurpose = GeneralPurpose::new(&BCRYPT, NO_PAD.with_decode_allow_trailing_bits(true));

struct Hash {
    rounds: u32,
    salt: Vec<u8>,
    digest: Vec<u8>,
}

impl Hash {
    /// `text` reads `$2y$cost$`, and then the salt and the digest.
    fn parse(text: &str) -> Option<Self> {
        let mut fields = text.split('$').skip(2);
        let rounds = 1u32.checked_shl(fields.next()?.parse().ok()?)?;
        let (salt, digest) = fields.next()?.split_at_checked(SALT_CHARACTERS)?;
        Some(Self { rounds, salt: BASE64.decode(salt).ok()?, digest: BASE64.decode(digest).ok()? })
    }
}

pub fn verify(hash: &str, password: &[u8], mut between_rounds: impl FnMut()) -> bool {
    let Some(Hash { rounds, salt, digest }) = Hash::parse(hash) else { return false };
    let key: Vec<u8> = password.iter().copied().chain([0]).take(LONGEST_PASSWORD).collect();
    let mut cipher = Blowfish::bc_init_state();
    cipher.salted_expand_key(&salt, &key);
    for _ in 0..rounds {
        cipher.bc_expand_key(&key);
        cipher.bc_expand_key(&salt);
        between_rounds();
    }

    let words: Vec<u32> = PLAINTEXT.as_chunks().0.iter().copied().map(u32::from_be_bytes).collect();
    let encrypt = |block: &[u32; 2]| (0..ENCRYPTIONS).fold(*block, |block, _| cipher.bc_encrypt(block));
    let mut computed: Vec<u8> = words.as_chunks().0.iter().flat_map(encrypt).flat_map(u32::to_be_bytes).collect();
    // The format has no room for the last byte.
    computed.pop();
    computed.ct_eq(&digest).into()
}

#[cfg(test)]
mod tests {
    use proptest::collection::vec;
    use proptest::prelude::*;

    use super::*;

    fn hashed(password: &[u8], cost: u32, salt: [u8; 16]) -> String {
        ::bcrypt::hash_with_salt(password, cost, salt).unwrap().to_string()
    }

    #[test]
    fn spare_bits_in_the_salt_are_ignored() {
        let mut hash = hashed(b"secret", 4, [0; 16]);
        hash.replace_range(28..29, "/");
        assert!(verify(&hash, b"secret", || {}));
    }

    #[test]
    fn a_hash_that_is_cut_short_matches_nothing() {
        let hash = hashed(b"secret", 4, [7; 16]);
        assert!((0..hash.len()).all(|length| !verify(&hash[..length], b"secret", || {})));
    }

    proptest! {
        #![proptest_config(ProptestConfig { cases: 64, ..crate::testing::seeded() })]

        #[test]
        fn agrees_with_the_bcrypt_crate(
            password in vec(any::<u8>(), 0..100),
            cost in 4..6u32,
            salt: [u8; 16],
            kept in 0..100usize,
        ) {
            let hash = hashed(&password, cost, salt);
            prop_assert!(verify(&hash, &password, || {}), "the password itself is refused");
            let other = [&password[..kept.min(password.len())], b"x"].concat();
            prop_assert_eq!(verify(&hash, &other, || {}), ::bcrypt::verify(&other, &hash).unwrap());
        }
    }
}
