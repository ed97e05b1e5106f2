//! The lines of a users file: htpasswd's `name:hash`, or GridRouter's `name:password, role`.

use std::collections::BTreeMap;

use base64::Engine;
use base64::engine::general_purpose::STANDARD;
use encoding_rs::{UTF_8, WINDOWS_1252};

use crate::config::text::{self, Fault};
use crate::config::{Password, Secret};

pub type Accounts = BTreeMap<String, Password>;

const BCRYPT_PREFIXES: [&str; 4] = ["$2y$", "$2a$", "$2b$", "$2x$"];

/// Gives the accounts and the faulty lines. A user whose line is faulty keeps the password in `earlier`.
/// No fault quotes its line, which may hold a password.
pub fn parse(bytes: &[u8], earlier: &Accounts) -> Result<(Accounts, Vec<Fault>), Fault> {
    // Java reads properties files as Latin-1.
    let (text, unicode) = match text::decode(bytes, UTF_8) {
        Ok(text) => (text, true),
        Err(_) => (text::decode(bytes, WINDOWS_1252)?, false),
    };
    let mut accounts = Accounts::new();
    let mut faults = Vec::new();
    for (index, line) in text.lines().map(str::trim).enumerate() {
        if line.is_empty() || line.starts_with(['#', '!']) {
            continue;
        }
        let (name, value) = split(line);
        match password(&name, value, unicode) {
            Ok(Some(password)) => {
                accounts.insert(name, password);
            }
            Ok(None) => {
                accounts.remove(&name);
            }
            Err(problem) => {
                let kept = earlier.get(&name);
                let outcome = if kept.is_some() { "the user's last good entry is kept" } else { "the line is skipped" };
                faults.push(Fault { line: index + 1, message: format!("{problem}; {outcome}") });
                if let Some(password) = kept {
                    accounts.entry(name).or_insert_with(|| password.clone());
                }
            }
        }
    }
    Ok((accounts, faults))
}

/// A properties file may have `=` in place of the colon, but an htpasswd name may hold one.
fn split(line: &str) -> (String, &str) {
    if let Some((name, value)) = line.split_once(':').filter(|(_, value)| hash(value).is_some()) {
        return (name.trim().to_owned(), value.trim());
    }
    let (name, value) = line.split_once([':', '=']).unwrap_or((line, ""));
    (unescape(name.trim()), value.trim())
}

/// `None` for an owned that GridRouter's file marks as disabled.
fn password(name: &str, value: &str, unicode: bool) -> Result<Option<Password>, &'static str> {
    if name.is_empty() || value.is_empty() || name.contains(char::is_control) {
        return Err("expected name:hash, or name:password, role");
    }
    if value.split(',').skip(1).any(|role| role.trim().eq_ignore_ascii_case("disabled")) {
        return Ok(None);
    }
    match (hash(value), value.split_once(',')) {
        (Some(_), _) if !unicode && !name.is_ascii() => Err("the name is not valid UTF-8"),
        (Some(hash), _) => Ok(Some(hash)),
        (None, Some((plain, _))) => match unescape(plain).trim() {
            "" => Err("the password is empty"),
            plain => Ok(Some(Password::Plain(Secret::new(plain)))),
        },
        // Taking an unknown hash for a plain password would let in anyone who has seen the file.
        (None, None) => Err("expected a whole bcrypt, apr1 or SHA-1 hash (htpasswd -B), or a password and \", role\""),
    }
}

/// The well-formed hash that `value` starts with. Apache allows more fields after it.
fn hash(value: &str) -> Option<Password> {
    let hash = value.trim_start().split([':', ',', ' ', '\t']).next()?;
    let is_digest = |text: &str, length: usize| {
        text.len() == length && text.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"./".contains(&byte))
    };
    if let Some(rest) = BCRYPT_PREFIXES.into_iter().find_map(|prefix| hash.strip_prefix(prefix)) {
        let (cost, digest) = rest.split_once('$')?;
        let sound = cost.len() == 2 && matches!(cost.parse::<u8>(), Ok(4..=31)) && is_digest(digest, 53);
        return sound.then(|| Password::Bcrypt(Secret::new(hash)));
    }
    if let Some(rest) = hash.strip_prefix("$apr1$").or_else(|| hash.strip_prefix("$1$")) {
        let (salt, digest) = rest.split_once('$')?;
        return (salt.len() <= 8 && salt.is_ascii() && is_digest(digest, 22))
            .then(|| Password::Apr1(Secret::new(hash)));
    }
    let digest = STANDARD.decode(hash.strip_prefix("{SHA}")?).ok()?;
    (digest.len() == 20).then(|| Password::Sha1(Secret::new(hash)))
}

/// Undoes the escapes of a Java properties file.
fn unescape(text: &str) -> String {
    let mut units: Vec<u16> = Vec::new();
    let mut rest = text;
    while let Some((plain, escaped)) = rest.split_once('\\') {
        units.extend(plain.encode_utf16());
        let digits = escaped.strip_prefix('u').and_then(|digits| digits.get(..4));
        if let Some(unit) = digits.and_then(|digits| u16::from_str_radix(digits, 16).ok()) {
            units.push(unit);
            rest = &escaped[5..];
        } else {
            let (first, tail) = escaped.split_at(escaped.chars().next().map_or(0, char::len_utf8));
            let meant = match first {
                "t" => "\t",
                "n" => "\n",
                "r" => "\r",
                "f" => "\x0c",
                itself => itself,
            };
            units.extend(meant.encode_utf16());
            rest = tail;
        }
    }
    units.extend(rest.encode_utf16());
    String::from_utf16_lossy(&units)
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;

    use super::*;

    const APR1: &str = "$apr1$saltsalt$0123456789abcdefghijkl";
    const SHA1: &str = "{SHA}W6ph5Mm5Pz8GgiULbPgzG37mj9g=";

    fn plain(text: &str) -> Password {
        Password::Plain(Secret::new(text))
    }

    #[test]
    fn reads_each_kind_of_line() {
        let bcrypt = format!("$2y$05${}", "a".repeat(53));
        let text = format!(
            "# team\n\na:{bcrypt}\r\nb:{APR1}:note\nc=d:{SHA1}\n\
             e : p:w , user\nf=\\u00e9\\\\, user\ng:x, user, disabled"
        );
        let (accounts, faults) = parse(text.as_bytes(), &Accounts::new()).unwrap();
        let expected = [
            ("a", Password::Bcrypt(Secret::new(bcrypt))),
            ("b", Password::Apr1(Secret::new(APR1))),
            ("c=d", Password::Sha1(Secret::new(SHA1))),
            ("e", plain("p:w")),
            ("f", plain("é\\")),
        ];
        assert_eq!(accounts, Accounts::from(expected.map(|(name, password)| (name.to_owned(), password))));
        assert!(faults.is_empty());
    }

    #[test]
    fn a_faulty_line_keeps_its_user_and_is_not_quoted() {
        let earlier = Accounts::from([("a".to_owned(), plain("old")), ("gone".to_owned(), plain("old"))]);
        let (accounts, faults) = parse(b"a:$apr1$hunter2\nb:hunter2\nhunter2", &earlier).unwrap();
        assert_eq!(accounts, Accounts::from([("a".to_owned(), plain("old"))]));
        assert_eq!(faults.iter().map(|fault| fault.line).collect::<Vec<_>>(), [1, 2, 3]);
        assert!(!format!("{faults:?}").contains("hunter2"));
    }

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn no_line_gives_an_empty_password_or_an_unfit_name(line in r"[a:=, \\un0é$]{0,14}") {
            let (accounts, _) = parse(line.as_bytes(), &Accounts::new()).unwrap();
            for (name, password) in accounts {
                prop_assert!(!name.is_empty() && !name.contains(char::is_control));
                prop_assert_ne!(password, plain(""));
            }
        }
    }
}
