//! Reads every source of settings, in Selenium's rank.

use std::path::PathBuf;

use super::environment::read;
use super::files::{is_seleniums, is_toml};
use super::flags::SeleniumFlags;
use super::settings::{Given, Settings};
use super::table::{HUB, ROLES};
use crate::config::read_text;

/// Where the images read their file, and so where users mount theirs.
const IMAGES_FILE: &str = "/opt/selenium/config.toml";

/// `own` are the flags that Gridlane has under Selenium's names. Also gives the last of `files` that is a `router.json`.
pub fn gather<const ROLE: usize>(
    SeleniumFlags(flags): SeleniumFlags<ROLE>,
    own: impl IntoIterator<Item = (&'static str, Option<String>)>,
    mut files: Vec<PathBuf>,
) -> Result<(Settings, Option<PathBuf>), String> {
    let mut settings = Settings::new(ROLE);
    settings.note_images_variables()?;
    settings.add_seleniums_variables()?;
    settings.add_properties()?;
    for (flag, value) in flags.into_iter().chain(own.into_iter().filter_map(|(flag, text)| Some((flag, text?.into()))))
    {
        settings.add(flag, Given { value, place: format!("--{flag}") }, None);
    }
    files.extend(settings.add_flags_in("SE_OPTS")?);

    let mounted = read("CONFIG_FILE")?.map(PathBuf::from).filter(|path| is_toml(path)).unwrap_or(IMAGES_FILE.into());
    let mounted = Some(mounted).filter(|path| path.exists());
    settings.generates_file = mounted.is_none() || read("GENERATE_CONFIG")?.is_none_or(|text| text == "true");
    settings.add_images_variables()?;

    let mut of_router = None;
    for path in mounted.filter(|path| !files.contains(path)).into_iter().chain(files) {
        if is_seleniums(&path) {
            settings.add_file(&path)?;
        } else if ROLE == HUB {
            of_router = Some(path);
        } else {
            read_text(&path)?;
            return Err(format!("{}: a {} takes only Selenium's TOML, or its valid JSON", path.display(), ROLES[ROLE]));
        }
    }
    settings.check().map(|()| (settings, of_router))
}
