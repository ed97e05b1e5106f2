//! Blanks out what Go's XML reader passes over and a strict one refuses. Every line keeps its number.

use std::ops::Range;

use memchr::memmem;

/// Go does not look at the bytes of a comment, so they may be in any encoding.
pub fn with_blank_comments(bytes: &[u8]) -> Vec<u8> {
    let (mut blanked, mut done) = (bytes.to_vec(), 0);
    while let Some(start) = memmem::find(&bytes[done..], b"<!--").map(|found| done + found) {
        done = memmem::find(&bytes[start..], b"-->").map_or(bytes.len(), |found| start + found + 3);
        blanked[start..done].iter_mut().filter(|byte| !byte.is_ascii()).for_each(|byte| *byte = b' ');
    }
    blanked
}

/// Blanks all that comes before the root element, and gives the root's offset.
pub fn blank_prolog(text: &mut String) -> usize {
    let mut rest = text.as_str();
    loop {
        rest = &rest[rest.find('<').unwrap_or(rest.len())..];
        match skip_markup(rest) {
            Some(tail) => rest = tail,
            None => break,
        }
    }
    let root = text.len() - rest.len();
    blank(text, std::iter::once(0..root));
    root
}

/// Blanks each attribute that its element gives again, and all that follows the root element.
pub fn blank_what_ggr_ignores(text: &mut String, root: usize) {
    let (mut ignored, mut at, mut depth) = (Vec::new(), root, 0_usize);
    while let Some(found) = text[at..].find('<') {
        at += found;
        if let Some(tail) = skip_markup(&text[at..]) {
            at = text.len() - tail.len();
            continue;
        }
        let is_closing = text[at..].starts_with("</");
        let Some(end) = scan_tag(text, at, &mut ignored) else { break };
        at = end;
        depth = if is_closing { depth.saturating_sub(1) } else { depth + usize::from(!text[..end].ends_with("/>")) };
        if depth == 0 {
            ignored.push(end..text.len());
            break;
        }
    }
    blank(text, ignored);
}

/// Notes the repeated attributes of the tag at `at`, and gives its end.
fn scan_tag(text: &str, mut at: usize, repeated: &mut Vec<Range<usize>>) -> Option<usize> {
    let mut seen = ahash::AHashMap::new();
    loop {
        let mark = at + text[at..].find(['>', '"', '\''])?;
        if text[mark..].starts_with('>') {
            return Some(mark + 1);
        }
        let end = mark + 2 + text[mark + 1..].find(&text[mark..=mark])?;
        let before = text[at..mark].trim_end().trim_end_matches('=').trim_end();
        let name = before.rsplit([' ', '\t', '\n']).next()?;
        repeated.extend(seen.insert(name, at + before.len() - name.len()..end));
        at = end;
    }
}

/// What follows a comment, an instruction or a declaration. A DTD goes piece by piece: its head, then each declaration.
fn skip_markup(text: &str) -> Option<&str> {
    for (open, close) in [("<?", "?>"), ("<!--", "-->"), ("<![CDATA[", "]]>")] {
        if let Some(inside) = text.strip_prefix(open) {
            return inside.split_once(close).map(|(_, tail)| tail);
        }
    }
    let mut rest = text.strip_prefix("<!")?;
    loop {
        let at = rest.find(['>', '[', '"', '\''])?;
        let (mark, tail) = rest[at..].split_at(1);
        if matches!(mark, ">" | "[") {
            return Some(tail);
        }
        rest = tail.split_once(mark)?.1;
    }
}

fn blank(text: &mut String, ranges: impl IntoIterator<Item = Range<usize>>) {
    for range in ranges {
        let spaces: String = text[range.clone()].bytes().map(|byte| if byte == b'\n' { '\n' } else { ' ' }).collect();
        text.replace_range(range, &spaces);
    }
}
