//! Go's way of writing flags, turned into the one that clap reads.

use std::ffi::OsString;

use clap::{Arg, Command};

/// Gives each flag two dashes, and joins it to its value, which may itself start with a dash.
pub fn with_two_dashes(command: &Command, words: impl IntoIterator<Item = OsString>) -> Vec<OsString> {
    let takes = |name: &str, next: &OsString| {
        let mut flags = command.get_subcommands().chain([command]).flat_map(Command::get_arguments);
        let may_be_bare = |flag: &Arg| flag.get_num_args().is_some_and(|values| values.min_values() == 0);
        let is_next_a_flag = next.as_encoded_bytes().starts_with(b"-");
        // A joined value would be its only one.
        let takes_many = |flag: &Arg| flag.get_num_args().is_some_and(|values| values.max_values() > 1);
        let stays_apart =
            |flag: &Arg| flag.is_require_equals_set() || takes_many(flag) || may_be_bare(flag) && is_next_a_flag;
        flags.any(|flag| flag.get_long() == Some(name) && !stays_apart(flag))
    };
    let mut words = words.into_iter().peekable();
    let mut rewritten = Vec::from_iter(words.next());
    while let Some(word) = words.next() {
        let text = word.to_string_lossy();
        if !text.starts_with('-') || text.len() <= 2 {
            rewritten.push(word);
            continue;
        }
        let mut flag = OsString::from(if text.starts_with("--") { "" } else { "-" });
        flag.push(&word);
        if let Some(value) = words.next_if(|next| takes(text.trim_start_matches('-'), next)) {
            flag.push("=");
            flag.push(value);
        }
        rewritten.push(flag);
    }
    rewritten
}

/// For what `with_two_dashes` gave: the flags alone, and a warning for each word that belongs to none.
pub fn without_stray_words(words: &[OsString]) -> (Vec<&OsString>, Vec<String>) {
    let (mut flags, mut warnings) = (Vec::from_iter(words.first()), Vec::new());
    for word in words.iter().skip(1) {
        let (text, before) = (word.to_string_lossy(), flags[flags.len() - 1].to_string_lossy());
        let flag = before.strip_prefix('-').and_then(|flag| flag.split('=').next()).unwrap_or("the program's name");
        match &*text {
            text if text.starts_with('-') => flags.push(word),
            "true" | "false" => warnings
                .push(format!("the word {text} after {flag} is ignored, and the flag is on; write {flag}={text}")),
            // It could be half of a secret.
            _ => warnings.push(format!("a stray word after {flag} is ignored")),
        }
    }
    (flags, warnings)
}

/// Makes these flags Go's booleans: `-flag` or `-flag=false`, never `-flag false`.
pub fn booleans(names: &[&str]) -> impl Fn(Arg) -> Arg {
    |flag| if names.contains(&flag.get_id().as_str()) { boolean(flag) } else { flag }
}

fn boolean(flag: Arg) -> Arg {
    let parser = clap::builder::BoolishValueParser::new();
    let flag = flag.action(clap::ArgAction::Set).value_parser(parser).value_name("BOOL").hide_possible_values(true);
    flag.num_args(0..=1).require_equals(true).default_missing_value("true").required(false)
}

#[cfg(test)]
mod tests {
    use clap::CommandFactory;

    use super::*;
    use crate::cli::flags::Flags;

    #[test]
    fn a_value_is_never_taken_for_a_flag() {
        let words = "gridlane -root-token -abc -check -users=-x --config -listen -h".split(' ').map(OsString::from);
        let expected = ["gridlane", "--root-token=-abc", "--check", "--users=-x", "--config=-listen", "-h"];
        assert_eq!(with_two_dashes(&Flags::command(), words), expected);
    }
}
