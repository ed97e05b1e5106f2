//! XML read as leniently as Ggr reads it, in any declared encoding, with no DTD or entity ever expanded.

use encoding_rs::{Encoding, UTF_8};
use roxmltree::{Document, Error, Node};

use super::xml_repairs::{blank_prolog, blank_what_ggr_ignores, with_blank_comments};
use crate::config::text::{self, Fault};

/// Each one costs another parse.
const MAX_UNDECLARED_PREFIXES: usize = 8;

/// Parses `bytes` and hands the root element to `read`.
pub fn with_root<T>(bytes: &[u8], read: impl FnOnce(Node<'_, '_>) -> Result<T, Fault>) -> Result<T, Fault> {
    let encoding = declared_encoding(bytes)?;
    let mut text = text::decode(bytes, encoding).or_else(|_| text::decode(&with_blank_comments(bytes), encoding))?;
    let root = blank_prolog(&mut text);
    blank_what_ggr_ignores(&mut text, root);
    let mut declared = 0;
    loop {
        let error = match Document::parse(&text) {
            Ok(document) => return read(document.root_element()),
            Err(error) => error,
        };
        match error {
            // Ggr takes `<qa:browsers>` whether or not `qa` is declared.
            Error::UnknownNamespace(prefix, _) if declared < MAX_UNDECLARED_PREFIXES => {
                let name = text[root..].find([' ', '\t', '\n', '/', '>']).unwrap_or(0);
                text.insert_str(root + name, &format!(" xmlns:{prefix}='urn:undeclared'"));
                declared += 1;
            }
            error => return Err(describe(&text, &error)),
        }
    }
}

pub fn fault(node: Node<'_, '_>, message: impl Into<String>) -> Fault {
    Fault::at(node.document().input_text(), node.range().start, message)
}

/// The child elements with this name, in any namespace.
pub fn children<'a, 'input>(parent: Node<'a, 'input>, name: &'static str) -> impl Iterator<Item = Node<'a, 'input>> {
    parent.children().filter(move |child| child.is_element() && child.tag_name().name() == name)
}

/// The attribute with this name, in any namespace. Empty when there is none.
pub fn attribute<'a>(node: Node<'a, '_>, name: &str) -> &'a str {
    node.attributes().find(|attribute| attribute.name() == name).map_or("", |attribute| attribute.value())
}

fn declared_encoding(bytes: &[u8]) -> Result<&'static Encoding, Fault> {
    let head = String::from_utf8_lossy(&bytes[..bytes.len().min(256)]);
    let declaration = head.trim_start().strip_prefix("<?xml").and_then(|rest| rest.split("?>").next());
    let label = declaration.and_then(|declaration| declaration.split_once("encoding")?.1.split(['"', '\'']).nth(1));
    let Some(label) = label else {
        return Ok(UTF_8);
    };
    match Encoding::for_label_no_replacement(label.as_bytes()) {
        // A declaration that can be read byte by byte is not in UTF-16, whatever it says.
        Some(encoding) => Ok(encoding.output_encoding()),
        None if bytes.is_ascii() => Ok(UTF_8),
        None => Err(Fault { line: 1, message: format!("the encoding {label:?} is unknown; save the file as UTF-8") }),
    }
}

fn describe(text: &str, error: &Error) -> Fault {
    let message = match error {
        Error::NoRootNode => return Fault { line: 1, message: "the file holds no XML element".into() },
        Error::UnclosedRootNode | Error::UnexpectedEndOfStream => {
            return Fault::at(text, text.trim_end().len(), "the file ends before its XML does");
        }
        // The parser's message would quote the "entity", which may be part of a password.
        Error::UnknownEntityReference(..) | Error::MalformedEntityReference(_) => {
            "entities are never expanded; write a plain & as &amp;".to_owned()
        }
        error => format!("malformed XML: {error}"),
    };
    Fault { line: error.pos().row as usize, message }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn name_of_root(bytes: &[u8]) -> Result<String, Fault> {
        with_root(bytes, |root| Ok(attribute(root, "name").to_owned()))
    }

    #[test]
    fn takes_what_ggr_takes() {
        let documents = [
            "<qa:a name='x'><qb:b/></qa:a>",
            "<qa:a xmlns:qa='' name='x'/>",
            "\n<!-- é -->\n<?xml version='1.0' encoding='UTF-16'?><a name='x'/>",
            "<!DOCTYPE a SYSTEM 'a>b' [<!ENTITY e '>'> <!-- ' -->]><a name='&#120;'/>",
        ];
        for document in documents {
            assert_eq!(name_of_root(document.as_bytes()).unwrap(), "x", "{document}");
        }
    }

    #[test]
    fn follows_the_declared_encoding() {
        assert_eq!(name_of_root(b"<?xml version='1.0' encoding='windows-1251'?><a name='\xff'/>").unwrap(), "я");
    }

    #[test]
    fn never_expands_an_entity() {
        let fault = name_of_root(b"<!DOCTYPE a [\n<!ENTITY e 'x'>\n]>\n<a name='&e;'/>").unwrap_err();
        assert_eq!(fault.line, 4);
    }

    #[test]
    fn deep_nesting_does_not_overflow_the_stack() {
        let document = format!("{}{}", "<a name='x'>".repeat(50_000), "</a>".repeat(50_000));
        assert_eq!(name_of_root(document.as_bytes()).unwrap(), "x");
    }
}
