//! What a GraphQL query would cost, found before it is paid. The crate's own limits apply only after its parse and its checks.

use async_graphql::Request;
use async_graphql::parser::types::{ExecutableDocument, Selection, SelectionSet};

const MAX_TOKENS: usize = 4096;
/// Of brackets of any kind. The parser recurses.
const MAX_NESTING: usize = 64;
const MAX_NAME: usize = 128;
const MAX_VARIABLES: usize = 4096;
/// With each fragment counted wherever it is spread.
const MAX_SELECTIONS: usize = 2000;
/// Of the fields that hold a whole JSON document, whose size a count of values does not tell.
const MAX_DOCUMENTS: usize = 8;
const DOCUMENT_VALUES: usize = 16;
const MIN_VALUES: usize = 100_000;
/// More than the whole schema has for one.
const VALUES_FOR_EACH: usize = 64;

/// How long the lists are that a query can ask for.
#[derive(Clone, Copy)]
pub struct Sizes {
    pub nodes: usize,
    pub sessions: usize,
    pub waiters: usize,
}

pub fn check(request: &mut Request, sizes: Sizes) -> Result<(), String> {
    check_text(&request.query)?;
    if serde_json::to_vec(&request.variables).map_or(0, |text| text.len()) > MAX_VARIABLES {
        return Err(format!("The variables are over {MAX_VARIABLES} bytes."));
    }
    // The crate tells of a wrong query itself.
    let Ok(document) = request.parsed_query() else { return Ok(()) };
    let limit = MIN_VALUES.max(VALUES_FOR_EACH * (sizes.nodes + sizes.sessions + sizes.waiters));
    let mut walk = Walk { document, sizes, selections: 0, documents: 0, values: 0 };
    for (_, operation) in document.operations.iter() {
        walk.set(&operation.node.selection_set.node, 1, 0)?;
        if std::mem::take(&mut walk.documents) > MAX_DOCUMENTS {
            return Err(format!("Query is too complex: over {MAX_DOCUMENTS} fields that hold capabilities."));
        }
    }
    if walk.values > limit {
        return Err(format!("Query is too complex: its answer could have over {limit} values."));
    }
    // Those that nothing spreads are checked too.
    walk.selections = 0;
    document.fragments.values().try_for_each(|fragment| walk.set(&fragment.node.selection_set.node, 1, 0))
}

fn check_text(mut rest: &str) -> Result<(), String> {
    let (mut depth, mut tokens) = (0usize, 0);
    let is_in_word = |character: char| character.is_ascii_alphanumeric() || "_-+.".contains(character);
    while let Some(first) = rest.chars().next() {
        let length = match first {
            '#' => rest.find(['\n', '\r']).unwrap_or(rest.len()),
            '"' => string_length(rest.as_bytes()).ok_or("Query has a string that does not end.")?,
            _ if is_in_word(first) => rest.find(|character| !is_in_word(character)).unwrap_or(rest.len()),
            _ => first.len_utf8(),
        };
        depth = if "{[(".contains(first) { depth + 1 } else { depth.saturating_sub("}])".contains(first).into()) };
        tokens += usize::from(!first.is_whitespace() && !"#,".contains(first));
        if depth > MAX_NESTING {
            return Err(format!("Query is nested too deep: over {MAX_NESTING} brackets."));
        } else if tokens > MAX_TOKENS {
            return Err(format!("Query is too complex: it has over {MAX_TOKENS} tokens."));
        } else if is_in_word(first) && length > MAX_NAME {
            return Err(format!("Query has a name of over {MAX_NAME} bytes."));
        }
        rest = &rest[length..];
    }
    Ok(())
}

/// Quotes included.
fn string_length(text: &[u8]) -> Option<usize> {
    let quotes = if text.starts_with(br#"""""#) { &text[..3] } else { &text[..1] };
    let mut at = quotes.len();
    loop {
        at += match text.get(at..)? {
            [] => return None,
            rest if rest.starts_with(quotes) => return Some(at + quotes.len()),
            [b'\\', rest @ ..] if quotes.len() == 1 || rest.starts_with(quotes) => 1 + quotes.len(),
            _ => 1,
        };
    }
}

struct Walk<'a> {
    document: &'a ExecutableDocument,
    sizes: Sizes,
    selections: usize,
    documents: usize,
    values: usize,
}

impl Walk<'_> {
    /// `times` is for how many objects the set is answered.
    fn set(&mut self, set: &SelectionSet, times: usize, depth: usize) -> Result<(), String> {
        if depth > MAX_NESTING {
            return Err(format!("Query is nested too deep: over {MAX_NESTING} levels with its fragments."));
        }
        for selection in &set.items {
            self.selections += 1;
            if self.selections > MAX_SELECTIONS {
                return Err(format!("Query is too complex: over {MAX_SELECTIONS} selections with its fragments."));
            }
            let (inner, times) = match &selection.node {
                Selection::Field(field) => {
                    let name = field.node.name.node.as_str();
                    let is_document =
                        matches!(name, "stereotypes" | "stereotype" | "capabilities" | "sessionQueueRequests");
                    let (times, weight) = (self.times(name, times), if is_document { DOCUMENT_VALUES } else { 1 });
                    self.documents += usize::from(is_document);
                    self.values = self.values.saturating_add(times.saturating_mul(weight));
                    (&field.node.selection_set, times)
                }
                Selection::InlineFragment(fragment) => (&fragment.node.selection_set, times),
                Selection::FragmentSpread(spread) => match self.document.fragments.get(&spread.node.fragment_name.node)
                {
                    Some(fragment) => (&fragment.node.selection_set, times),
                    None => continue,
                },
            };
            self.set(&inner.node, times, depth + 1)?;
        }
        Ok(())
    }

    fn times(&self, field: &str, outer: usize) -> usize {
        match field {
            "nodes" => self.sizes.nodes,
            // In a node or not, each session is listed once.
            "sessions" => self.sizes.sessions,
            "sessionQueueRequests" => self.sizes.waiters,
            // The schema's description of itself, whose types lead to each other.
            "types" => outer.saturating_mul(30),
            "fields" => outer.saturating_mul(10),
            "args" | "enumValues" | "directives" => outer.saturating_mul(2),
            _ => outer,
        }
    }
}
