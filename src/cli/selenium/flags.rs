//! Selenium's flags, on the command line and in `SE_OPTS`.

use std::path::PathBuf;

use clap::{Arg, ArgAction, ArgMatches, Command};
use serde_json::Value;

use super::settings::{Given, Settings};
use super::table::{Form, Row, SHORT_FLAGS, Use, rows};

pub struct SeleniumFlags<const ROLE: usize>(pub(super) Vec<(&'static str, Value)>);

fn flags(role: usize) -> impl Iterator<Item = Row> {
    rows(role).filter(|row| !matches!(row.form, Form::OwnFlag | Form::NoFlag))
}

fn value_of(form: Form, mut words: Vec<String>) -> Value {
    if form == Form::Words { words.into() } else { words.pop().unwrap_or_else(|| "true".into()).into() }
}

impl<const ROLE: usize> clap::Args for SeleniumFlags<ROLE> {
    fn augment_args(command: Command) -> Command {
        command.next_help_heading("Selenium's flags").args(flags(ROLE).map(
            |Row { flag: name, form, uses, help, .. }| {
                let short = SHORT_FLAGS.iter().find(|(_, long)| *long == name).map(|(short, _)| *short);
                let flag = Arg::new(name).long(name).short(short).aliases((name == "sessionqueue").then_some("sq"));
                let flag = flag
                    .value_name(if form == Form::Switch { "BOOL" } else { "VALUE" })
                    .help(help)
                    .hide(uses[ROLE] != Use::Obeyed);
                match form {
                    Form::Repeated => flag.action(ArgAction::Append),
                    Form::Words => flag.action(ArgAction::Append).num_args(1..),
                    Form::Text if uses[ROLE] == Use::Obeyed => flag.allow_negative_numbers(true),
                    _ => flag.num_args(0..=1).default_missing_value("true"),
                }
            },
        ))
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl<const ROLE: usize> clap::FromArgMatches for SeleniumFlags<ROLE> {
    fn from_arg_matches(matches: &ArgMatches) -> Result<Self, clap::Error> {
        let given = flags(ROLE).flat_map(|Row { flag, form, .. }| {
            let times = matches.get_occurrences::<String>(flag).into_iter().flatten();
            times.map(move |words| (flag, value_of(form, words.cloned().collect())))
        });
        Ok(Self(given.collect()))
    }

    fn update_from_arg_matches(&mut self, matches: &ArgMatches) -> Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|given| self.0.extend(given.0))
    }
}

impl Settings {
    /// Gives the files that `--config` names there. As in the images, white space splits the words, and quotes are text.
    pub(super) fn add_flags_in(&mut self, variable: &str) -> Result<Vec<PathBuf>, String> {
        let (text, mut files) = (self.variable(variable).unwrap_or_default(), Vec::new());
        let short =
            |word: &str| SHORT_FLAGS.iter().find(|(short, _)| word == format!("-{short}")).map(|(_, long)| *long);
        let is_flag = |word: &str| word.starts_with("--") || short(word).is_some();
        let mut words = text.split_whitespace().peekable();
        while let Some(word) = words.next() {
            let (word, joined) = word.split_once('=').map_or((word, None), |(flag, value)| (flag, Some(value)));
            // A stray word could be half of a secret.
            let name = short(word)
                .or(word.strip_prefix("--"))
                .ok_or_else(|| format!("{variable} holds a word that belongs to no flag"))?;
            let values = joined.into_iter().chain(std::iter::from_fn(|| words.next_if(|next| !is_flag(next))));
            let (values, place): (Vec<String>, _) =
                (values.map(Into::into).collect(), format!("--{name} in {variable}"));
            match self
                .row(|row| row.form != Form::NoFlag && (row.flag == name || row.flag == "sessionqueue" && name == "sq"))
            {
                None if name == "config" => files.extend(values.into_iter().map(PathBuf::from)),
                None => return Err(format!("{place} is no flag of Selenium's that this command has")),
                Some(Row { form, .. })
                    if form != Form::Words && (values.len() > 1 || values.is_empty() && form != Form::Switch) =>
                {
                    return Err(format!("{place} takes one word"));
                }
                Some(row) => self.add(row.flag, Given { value: value_of(row.form, values), place }),
            }
        }
        Ok(files)
    }
}
