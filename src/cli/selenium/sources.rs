//! Reads every source of settings, in Selenium's rank.

use std::path::PathBuf;

use super::environment::read;
use super::files::{is_routers, is_seleniums};
use super::flags::SeleniumFlags;
use super::settings::{Given, Settings};
use super::table::HUB;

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
        settings.add(flag, Given { value, place: format!("--{flag}") });
    }
    files.extend(settings.add_flags_in("SE_OPTS")?);

    // Other programs use this name too, so it counts only beside another of the images' variables.
    let generates = read("GENERATE_CONFIG")?.map(|text| text == "true");
    let (mut named, is_image) = (read("CONFIG_FILE")?, generates.is_some() || !settings.variables.get_mut().is_empty());
    if named.take_if(|_| !is_image).is_some_and(|path| is_seleniums(path.as_ref())) {
        settings.unknown.get_mut().push("CONFIG_FILE".into());
    }
    let is_needed = named.is_some() && generates == Some(false);
    let mounted = Some(PathBuf::from(named.unwrap_or(IMAGES_FILE.into()))).filter(|path| is_needed || path.exists());
    settings.generates_file = mounted.is_none() || generates != Some(false);
    settings.add_images_variables()?;

    mounted.filter(|path| !files.contains(path)).map_or(Ok(()), |path| settings.add_file(&path))?;
    let mut of_router = None;
    for path in files {
        if ROLE != HUB || is_seleniums(&path) {
            settings.add_file(&path)?;
        } else if let Some(earlier) = of_router.replace(path).filter(|earlier| !is_routers(earlier)) {
            // The last one wins, but this may be a file of Selenium's with a fault, and hold the password.
            settings.add_file(&earlier)?;
        }
    }
    settings.check().map(|()| (settings, of_router))
}
