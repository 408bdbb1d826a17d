//! Walks a YAML document as it is parsed. No tree is built, so size, depth and aliases cannot exhaust memory.

use std::cell::RefCell;
use std::collections::HashMap;
use std::fmt::Display;
use std::rc::Rc;

use yaml_rust2::parser::{Event, Parser};

use super::text::{Text, place, quote};
use crate::{Error, Result};

const MAX_DEPTH: usize = 32;
/// The most that an alias may stand for. Python's writer makes them for repeated coordinates.
const ALIAS_WEIGHT: usize = 256;
/// What an event weighs, besides the bytes of a scalar.
const EVENT_WEIGHT: usize = 4;
/// A document may be one line of JSON.
const LINE_BYTES: usize = 16 << 20;

/// The characters of a text. An error ends them, and is kept for the reader.
struct Characters {
    text: Rc<RefCell<(Text, Option<Error>)>>,
    line: String,
    next: usize,
}

impl Iterator for Characters {
    type Item = char;

    fn next(&mut self) -> Option<char> {
        if self.next == self.line.len() {
            let (text, failure) = &mut *self.text.borrow_mut();
            if failure.is_some() || !text.advance_raw().map_err(|error| *failure = Some(error)).ok()? {
                return None;
            }
            text.raw_line().trim_end().clone_into(&mut self.line);
            self.line.push('\n');
            self.next = 0;
        }
        self.line[self.next..].chars().next().inspect(|symbol| self.next += symbol.len_utf8())
    }
}

/// The value that comes next.
pub(super) enum NodeKind {
    Scalar(String),
    List,
    Mapping,
}

pub(super) struct Yaml {
    parser: Parser<Characters>,
    text: Rc<RefCell<(Text, Option<Error>)>>,
    /// The blank lines that were read before the parser began.
    skipped_lines: usize,
    line: usize,
    depth: usize,
    /// Events to give before the parser's, last first.
    queue: Vec<Event>,
    peeked: Option<Event>,
    anchors: HashMap<usize, Vec<Event>>,
    /// Anchored nodes that are still open: anchor, depth, weight and events so far.
    open_anchors: Vec<(usize, usize, usize, Vec<Event>)>,
}

impl Yaml {
    pub(super) fn new(mut text: Text) -> Result<Self> {
        text.allow_lines_of(LINE_BYTES);
        text.peek()?;
        let skipped_lines = text.number() - 1;
        let text = Rc::new(RefCell::new((text, None)));
        Ok(Self {
            parser: Parser::new(Characters { text: text.clone(), line: String::new(), next: 0 }),
            text,
            skipped_lines,
            line: 1,
            depth: 0,
            queue: Vec::new(),
            peeked: None,
            anchors: HashMap::new(),
            open_anchors: Vec::new(),
        })
    }

    pub(super) fn line(&self) -> usize {
        self.line + self.skipped_lines
    }

    pub(super) fn bytes_read(&self) -> usize {
        self.text.borrow().0.bytes_read()
    }

    pub(super) fn error(&self, cause: impl Display) -> Error {
        self.error_at(self.line(), cause)
    }

    pub(super) fn error_at(&self, line: usize, cause: impl Display) -> Error {
        self.text.borrow().0.error_at(line, cause)
    }

    /// The file and the line, for a message.
    pub(super) fn place(&self) -> String {
        self.place_of(self.line())
    }

    pub(super) fn place_of(&self, line: usize) -> String {
        place(self.text.borrow().0.path(), line)
    }

    /// Leaves the next value to be read.
    pub(super) fn peek(&mut self) -> Result<NodeKind> {
        let event = self.next()?;
        Ok(match self.peeked.insert(event) {
            Event::Scalar(value, ..) => NodeKind::Scalar(value.clone()),
            Event::SequenceStart(..) => NodeKind::List,
            _ => NodeKind::Mapping,
        })
    }

    fn parse(&mut self) -> Result<Event> {
        loop {
            let parsed = self.parser.next_token();
            if let Some(failure) = &self.text.borrow().1 {
                return Err(failure.clone());
            }
            self.line = parsed.as_ref().map_or_else(|fault| fault.marker().line(), |(_, marker)| marker.line());
            match parsed.map_err(|fault| self.error(format!("this is not valid YAML: {}", fault.info())))?.0 {
                Event::StreamStart | Event::DocumentStart | Event::DocumentEnd | Event::Nothing => {}
                Event::Alias(anchor) => {
                    let events = self.anchors.get(&anchor).ok_or_else(|| self.error("an alias stands for too much"))?;
                    self.queue.extend(events[1..].iter().rev().cloned());
                    return Ok(events[0].clone());
                }
                event => return Ok(event),
            }
        }
    }

    fn next(&mut self) -> Result<Event> {
        if let Some(event) = self.peeked.take() {
            return Ok(event);
        }

        // 1. Take the next event. If it has an anchor, start recording; the recorded copy has none.
        let mut event = self.queue.pop().map_or_else(|| self.parse(), Ok)?;
        if let Event::Scalar(_, _, anchor, _) | Event::SequenceStart(anchor, _) | Event::MappingStart(anchor, _) =
            &mut event
            && *anchor != 0
        {
            self.open_anchors.push((std::mem::take(anchor), self.depth, 0, Vec::new()));
        }

        // 2. Follow the depth.
        match event {
            Event::SequenceStart(..) | Event::MappingStart(..) => self.depth += 1,
            Event::SequenceEnd | Event::MappingEnd => self.depth = self.depth.saturating_sub(1),
            _ => {}
        }
        if self.depth > MAX_DEPTH {
            return Err(self.error(format!("the nesting is deeper than {MAX_DEPTH} levels")));
        }

        // 3. Add the event to each recording. Keep one whose node ends here, and drop one that has grown too heavy.
        self.open_anchors.retain_mut(|(anchor, depth, weight, events)| {
            *weight += if let Event::Scalar(value, ..) = &event { EVENT_WEIGHT + value.len() } else { EVENT_WEIGHT };
            events.push(event.clone());
            if *depth == self.depth && *weight <= ALIAS_WEIGHT {
                self.anchors.insert(*anchor, std::mem::take(events));
            }
            *depth != self.depth && *weight <= ALIAS_WEIGHT
        });
        Ok(event)
    }

    /// Whether the list or mapping goes on. If not, its end is passed.
    fn has_more(&mut self) -> Result<bool> {
        let event = self.next()?;
        let more = !matches!(event, Event::SequenceEnd | Event::MappingEnd | Event::StreamEnd);
        self.peeked = more.then_some(event);
        Ok(more)
    }

    /// Enters a list or a mapping; false if the value is null.
    fn enter(&mut self, list: bool) -> Result<bool> {
        match self.next()? {
            Event::SequenceStart(..) if list => Ok(true),
            Event::MappingStart(..) if !list => Ok(true),
            Event::Scalar(value, ..) if ["", "~", "null"].contains(&value.as_str()) => Ok(false),
            _ => Err(self.error(if list { "a list was expected" } else { "`key: value` pairs were expected" })),
        }
    }

    /// Calls `visit` at each item of a list; it must read or skip the item.
    pub(super) fn list(&mut self, mut visit: impl FnMut(&mut Self) -> Result<()>) -> Result<()> {
        let entered = self.enter(true)?;
        while entered && self.has_more()? {
            visit(self)?;
        }
        Ok(())
    }

    /// Calls `visit` with each key of a mapping; it must read or skip the value.
    pub(super) fn entries(&mut self, mut visit: impl FnMut(&mut Self, String) -> Result<()>) -> Result<()> {
        let entered = self.enter(false)?;
        while entered && self.has_more()? {
            let key = self.scalar()?;
            visit(self, key)?;
        }
        Ok(())
    }

    /// Calls `visit` with each of the `keys` that a mapping has, in any letter case, and skips the rest.
    pub(super) fn fields(&mut self, keys: &[&str], mut visit: impl FnMut(&mut Self, &str) -> Result<()>) -> Result<()> {
        let mut seen = 0_u32;
        self.entries(|yaml, key| match keys.iter().position(|known| known.eq_ignore_ascii_case(&key)) {
            Some(index) if seen >> index & 1 == 1 => Err(yaml.error(format!("{} is given twice", quote(&key)))),
            Some(index) => {
                seen |= 1 << index;
                visit(yaml, keys[index])
            }
            None => yaml.skip(),
        })
    }

    pub(super) fn scalar(&mut self) -> Result<String> {
        match self.next()? {
            Event::Scalar(value, ..) => Ok(value),
            _ => Err(self.error("a single value was expected")),
        }
    }

    pub(super) fn number(&mut self, parse: fn(&str) -> Result<u32, String>) -> Result<u32> {
        parse(&self.scalar()?).map_err(|cause| self.error(cause))
    }

    pub(super) fn skip(&mut self) -> Result<()> {
        if matches!(self.next()?, Event::SequenceStart(..) | Event::MappingStart(..)) {
            while self.has_more()? {
                self.skip()?;
            }
        }
        Ok(())
    }

    /// Checks that the file holds nothing more.
    pub(super) fn finish(mut self) -> Result<()> {
        if self.has_more()? { Err(self.error("a second document begins")) } else { Ok(()) }
    }
}
