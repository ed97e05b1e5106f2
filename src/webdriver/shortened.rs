//! JSON as it arrives, with its long strings emptied. Profiles and extensions are such, and no router needs them.

const LONGEST: usize = 4096;

#[derive(Default)]
pub struct Shortened {
    pub bytes: Vec<u8>,
    /// Inside a string: where its text begins in `bytes`.
    start: Option<usize>,
    is_escaped: bool,
    is_emptied: bool,
}

impl Shortened {
    pub fn add(&mut self, mut piece: &[u8]) {
        while !piece.is_empty() {
            let special = match (std::mem::take(&mut self.is_escaped), self.start) {
                (true, _) => None,
                (false, Some(_)) => memchr::memchr2(b'"', b'\\', piece).or(Some(piece.len())),
                (false, None) => memchr::memchr(b'"', piece).or(Some(piece.len())),
            };
            let (plain, rest) = piece.split_at(special.unwrap_or(1));
            self.keep(plain);
            piece = match (special, rest) {
                (Some(_), [b'"', rest @ ..]) => {
                    self.bytes.push(b'"');
                    (self.start, self.is_emptied) = (self.start.is_none().then_some(self.bytes.len()), false);
                    rest
                }
                (Some(_), [backslash, rest @ ..]) => {
                    self.keep(&[*backslash]);
                    self.is_escaped = true;
                    rest
                }
                _ => rest,
            };
        }
    }

    fn keep(&mut self, plain: &[u8]) {
        match self.start {
            Some(start) if self.is_emptied || self.bytes.len() - start + plain.len() > LONGEST => {
                self.bytes.truncate(start);
                self.is_emptied = true;
            }
            _ => self.bytes.extend_from_slice(plain),
        }
    }
}

#[cfg(test)]
mod tests {
    use proptest::prelude::*;
    use serde_json::{Value, json};

    use super::*;

    proptest! {
        #![proptest_config(crate::testing::seeded())]

        #[test]
        fn only_long_strings_change(short in r#"["\\aé]{0,9}"#, unit in r#"["\\aé]{1,4}"#, size in 1usize..5000) {
            let document = |long: &str| json!({"a": short, "b": [long, {"c": long}], short.clone(): 1.5});
            let mut shortened = Shortened::default();
            document(&unit.repeat(LONGEST + 1)).to_string().as_bytes().chunks(size).for_each(|piece| shortened.add(piece));
            prop_assert_eq!(serde_json::from_slice::<Value>(&shortened.bytes).unwrap(), document(""));
        }
    }
}
