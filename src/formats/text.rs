//! The one way that files are opened and text is read: UTF-8 or UTF-16, any line ending, no unbounded line.

use std::fmt::Display;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Chain, Cursor, Read};
use std::path::{Path, PathBuf};

use encoding_rs_io::DecodeReaderBytesBuilder;

use crate::{Error, Result};

/// Enough for a row of the widest map, and for any header or task.
const LINE_BYTES: usize = 1 << 20;
/// Enough to tell a file's format.
const HEAD_BYTES: u64 = 4096;
/// The most characters that a message quotes.
const QUOTED_CHARS: usize = 40;

/// An open file whose first bytes are known. It is read once, so it may be a pipe.
pub(super) struct Source {
    pub(super) path: PathBuf,
    pub(super) bytes: Chain<Cursor<Vec<u8>>, File>,
}

pub(super) fn cannot_read(path: &Path, cause: io::Error) -> Error {
    match cause.kind() {
        io::ErrorKind::UnexpectedEof => Error::input("the file is cut short").in_file(path),
        io::ErrorKind::InvalidData => Error::input(format!("the file is damaged: {cause}")).in_file(path),
        _ => Error::input(format!("cannot read {}: {cause}", path.display())),
    }
}

/// The extension in lower case, or nothing.
pub(super) fn extension(path: &Path) -> String {
    path.extension().unwrap_or_default().to_string_lossy().to_lowercase()
}

impl Source {
    pub(super) fn open(path: &Path) -> Result<Self> {
        let mut head = Vec::with_capacity(HEAD_BYTES as usize);
        let file = File::open(path).and_then(|file| (&file).take(HEAD_BYTES).read_to_end(&mut head).map(|_| file));
        Ok(Self { path: path.into(), bytes: Cursor::new(head).chain(file.map_err(|cause| cannot_read(path, cause))?) })
    }

    pub(super) fn head(&self) -> &[u8] {
        self.bytes.get_ref().0.get_ref()
    }

    /// The first bytes as text.
    pub(super) fn text_head(&self) -> String {
        io::read_to_string(decode(self.head())).unwrap_or_default()
    }

    /// The whole file as UTF-8.
    pub(super) fn decoded(self) -> BufReader<Box<dyn Read>> {
        BufReader::with_capacity(32 << 10, Box::new(decode(self.bytes)))
    }

    /// The whole text of a file that has no reason to be large.
    pub(super) fn short_text(self) -> Result<String> {
        const MOST_BYTES: u64 = 16 << 20;
        let path = self.path.clone();
        let text = io::read_to_string(self.decoded().take(MOST_BYTES)).map_err(|cause| cannot_read(&path, cause))?;
        if text.len() as u64 == MOST_BYTES {
            Err(Error::input("the file is too large").in_file(&path))
        } else {
            Ok(text)
        }
    }
}

pub(crate) fn read_short_text(path: &Path) -> Result<String> {
    Source::open(path)?.short_text()
}

/// UTF-8, unless a byte-order mark says UTF-16. A letter of some code page becomes U+FFFD, which does no harm in a title or
/// a comment. What is kept goes through [`check_name`].
fn decode(bytes: impl Read) -> impl Read {
    DecodeReaderBytesBuilder::new().encoding(Some(encoding_rs::UTF_8)).bom_override(true).build(bytes)
}

/// A text file, line by line.
pub(super) struct Text {
    path: PathBuf,
    input: BufReader<Box<dyn Read>>,
    line: String,
    number: usize,
    bytes_read: usize,
    limit: usize,
    /// The last line ended in a carriage return, so a line feed that comes next belongs to it.
    after_return: bool,
    /// The current line is to be given again.
    held: bool,
}

impl Text {
    pub(super) fn new(source: Source) -> Result<Self> {
        let refuse = |what: &str, hint: &str| Err(Error::input(what).in_file(&source.path).with_hint(hint));
        match source.head() {
            [] => return Err(Error::input("the file is empty").in_file(&source.path)),
            // gzip, zstd, xz and bzip2.
            [0x1F, 0x8B, ..] | [0x28, 0xB5, 0x2F, 0xFD, ..] | [0xFD, b'7', b'z', ..] | [b'B', b'Z', b'h', ..] => {
                return refuse("the file is compressed", "unpack it first");
            }
            // Zip, which .xlsx is too, and the container of .xls.
            [b'P', b'K', 3, 4, ..] | [0xD0, 0xCF, 0x11, 0xE0, ..] => {
                return refuse("the file is an archive or a workbook", "unpack it, or save the sheet as CSV");
            }
            _ => {}
        }
        Ok(Self {
            path: source.path.clone(),
            input: source.decoded(),
            line: String::new(),
            number: 0,
            bytes_read: 0,
            limit: LINE_BYTES,
            after_return: false,
            held: false,
        })
    }

    pub(super) fn path(&self) -> &Path {
        &self.path
    }

    /// For formats whose lines grow with the plan.
    pub(super) fn allow_lines_of(&mut self, bytes: usize) {
        self.limit = bytes.max(LINE_BYTES);
    }

    /// Goes to the next line, blank or not; false at the end.
    pub(super) fn advance_raw(&mut self) -> Result<bool> {
        if std::mem::take(&mut self.held) {
            return Ok(true);
        }
        let mut line = std::mem::take(&mut self.line).into_bytes();
        line.clear();
        loop {
            let bytes = self.input.fill_buf().map_err(|cause| cannot_read(&self.path, cause))?;
            if std::mem::take(&mut self.after_return) && bytes.first() == Some(&b'\n') {
                self.input.consume(1);
                continue;
            }
            if bytes.is_empty() && line.is_empty() {
                return Ok(false);
            }
            // The first comparison alone rules out nearly every byte.
            let end = bytes.iter().position(|&byte| byte <= b'\r' && matches!(byte, b'\n' | b'\r' | 0));
            let (length, ending) = (end.unwrap_or(bytes.len()), end.map(|end| bytes[end]));
            line.extend_from_slice(&bytes[..length]);
            self.input.consume(length + usize::from(ending.is_some()));
            if ending == Some(0) {
                let error = self.error_at(self.number + 1, "the file holds a zero byte");
                return Err(error.with_hint("if it is text, save it as UTF-8, or as UTF-16 with a byte-order mark"));
            }
            if line.len() > self.limit {
                return Err(self.error_at(self.number + 1, format!("the line is longer than {} bytes", self.limit)));
            }
            if ending.is_some() || length == 0 {
                self.after_return = ending == Some(b'\r');
                break;
            }
        }
        self.number += 1;
        self.bytes_read += line.len() + 1;
        self.line = String::from_utf8(line).map_err(|cause| self.error(cause))?;
        Ok(true)
    }

    /// Goes to the next line that is not blank; false at the end.
    pub(super) fn advance(&mut self) -> Result<bool> {
        while self.advance_raw()? {
            if !self.line().is_empty() {
                return Ok(true);
            }
        }
        Ok(false)
    }

    /// Passes the next line if it is just `count` numbers in plain digits with a space between each two, and gives the
    /// first `N`. Large files consist of such lines, and this is the quick way to read them. Any other is left as it is.
    #[inline]
    pub(super) fn plain_numbers<const N: usize>(&mut self, count: usize) -> Option<[u32; N]> {
        /// More might not fit.
        const MOST_DIGITS: usize = 9;
        let (bytes, mut values, mut length) = (self.input.buffer(), [0; N], 0);
        (!self.held && !self.after_return).then_some(())?;
        for index in 0..count {
            let (start, mut value) = (length, 0_u32);
            while let digit @ b'0'..=b'9' = *bytes.get(length)? {
                (value, length) = (value.wrapping_mul(10).wrapping_add((digit - b'0').into()), length + 1);
            }
            let separator = if index + 1 == count { b'\n' } else { b' ' };
            (bytes[length] == separator && (1..=MOST_DIGITS).contains(&(length - start))).then_some(())?;
            length += 1;
            if let Some(kept) = values.get_mut(index) {
                *kept = value;
            }
        }
        self.input.consume(length);
        self.line.clear();
        (self.number, self.bytes_read) = (self.number + 1, self.bytes_read + length);
        Some(values)
    }

    /// The next line that is not blank, left to be read again.
    pub(super) fn peek(&mut self) -> Result<&str> {
        self.held = self.advance()?;
        if self.held { Ok(self.line()) } else { Err(self.file_error("the file is empty")) }
    }

    /// The current line with its indent, without a byte-order mark or the end-of-file mark of DOS.
    pub(super) fn raw_line(&self) -> &str {
        self.line.trim_start_matches('\u{FEFF}').trim_end_matches('\u{1A}')
    }

    pub(super) fn line(&self) -> &str {
        trim(self.raw_line())
    }

    /// Of the current line, from 1.
    pub(super) fn number(&self) -> usize {
        self.number
    }

    pub(super) fn bytes_read(&self) -> usize {
        self.bytes_read
    }

    pub(super) fn error(&self, cause: impl Display) -> Error {
        self.error_at(self.number, cause)
    }

    pub(super) fn error_at(&self, line: usize, cause: impl Display) -> Error {
        error_at(&self.path, line, cause)
    }

    pub(super) fn file_error(&self, cause: impl Display) -> Error {
        Error::input(cause).in_file(&self.path)
    }
}

pub(super) fn place(path: &Path, line: usize) -> String {
    format!("{}, line {line}", path.display())
}

pub(super) fn error_at(path: &Path, line: usize, cause: impl Display) -> Error {
    Error::input(cause).at(place(path, line))
}

/// Without the spaces, visible or not, at either end.
pub(super) fn trim(text: &str) -> &str {
    text.trim_matches(|symbol: char| symbol.is_whitespace() || matches!(symbol, '\u{200B}' | '\u{FEFF}'))
}

/// A user's text for a message: quoted, short, and with no control characters.
pub(super) fn quote(text: &str) -> String {
    match text.char_indices().nth(QUOTED_CHARS) {
        Some((end, _)) => format!("{:?}…", &text[..end]),
        None => format!("{text:?}"),
    }
}

/// A name in lower case, with only its letters and digits.
pub(super) fn simplify(name: &str) -> String {
    name.chars().filter(|symbol| symbol.is_alphanumeric()).flat_map(char::to_lowercase).collect()
}

/// A name as one word that means nothing to a shell. It simplifies to the same as the name.
pub(super) fn shell_word(name: &str) -> String {
    let parts: Vec<&str> =
        name.split(|symbol: char| !symbol.is_alphanumeric()).filter(|part| !part.is_empty()).collect();
    if parts.is_empty() { "_".into() } else { parts.join("_") }
}

/// Refuses a name whose letters would have to be guessed.
pub(super) fn check_name(name: &str) -> Result<(), String> {
    if name.contains(char::REPLACEMENT_CHARACTER) {
        return Err(format!("the name {} is in an unknown code page; save the file as UTF-8", quote(name)));
    }
    Ok(())
}

/// A user's text for one line of a file.
pub(super) fn one_line(text: &str) -> String {
    text.replace(|symbol: char| symbol.is_control() || matches!(symbol, '\u{2028}' | '\u{2029}'), " ")
}

/// A whole number as people and spreadsheets write it: `3`, `+3`, `3.0`, `3,00`, `3e0`.
pub(super) fn integer(word: &str) -> Result<i64, String> {
    if let Ok(value) = word.parse() {
        return Ok(value);
    }
    let plain = trim(word).replace(',', ".").replace('−', "-");
    // `1,000` and `1.000` are a thousand in one country and 1 in another.
    if let Some((whole, fraction)) = plain.split_once('.')
        && fraction.len() == 3
        && fraction.bytes().all(|digit| digit.is_ascii_digit())
        && whole.parse::<i32>().is_ok_and(|whole| (1..1000).contains(&whole.unsigned_abs()))
    {
        return Err(format!("{} is ambiguous: write it with no decimals and no thousands separator", quote(word)));
    }
    match plain.parse::<f64>() {
        // Below this size a float holds every whole number exactly.
        Ok(value) if value.fract() == 0.0 && value.abs() < 1e15 => Ok(value as i64),
        Ok(value) if value.fract() == 0.0 => Err(format!("{} is too large", quote(word))),
        _ if plain.is_empty() => Err("a number is missing".into()),
        _ => Err(format!("{} is not a whole number", quote(word))),
    }
}

/// A size or a count.
pub(super) fn natural(word: &str) -> Result<u32, String> {
    let value = integer(word)?;
    u32::try_from(value).map_err(|_| format!("{value} is {}", if value < 0 { "negative" } else { "too large" }))
}

/// A coordinate of a task or an obstacle.
pub(super) fn coordinate(word: &str) -> Result<u32, String> {
    let value = integer(word)?;
    let is_possible = (0..=i32::MAX.into()).contains(&value);
    is_possible.then_some(value as u32).ok_or_else(|| format!("the coordinate {value} is outside the map"))
}

/// A coordinate of a plan, which may stray below 0 and is then for the audit to count.
pub(super) fn signed_coordinate(word: &str) -> Result<u32, String> {
    let value = integer(word)?;
    i32::try_from(value).map(|value| value as u32).map_err(|_| format!("the coordinate {value} is too large"))
}

/// Parses the first `N` words.
pub(super) fn numbers<'a, const N: usize>(
    words: impl IntoIterator<Item = &'a str>,
    parse: impl Fn(&str) -> Result<u32, String>,
) -> Result<[u32; N], String> {
    let (mut words, mut values) = (words.into_iter(), [0; N]);
    for value in &mut values {
        *value = parse(words.next().unwrap_or(""))?;
    }
    Ok(values)
}

/// Appends a number in decimal, several times faster than `write!`.
#[inline]
pub(super) fn push_number(out: &mut Vec<u8>, value: u32) {
    let (mut digits, mut first, mut rest) = ([0; 10], 10, value);
    loop {
        first -= 1;
        digits[first] = b'0' + (rest % 10) as u8;
        rest /= 10;
        if rest == 0 {
            return digits[first..].iter().for_each(|&digit| out.push(digit));
        }
    }
}

/// Appends numbers with commas between them.
#[inline]
pub(super) fn push_numbers(out: &mut Vec<u8>, values: &[u32]) {
    for &value in values {
        push_number(out, value);
        out.push(b',');
    }
    out.pop();
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn whole_numbers_are_read_or_refused_but_never_rounded() {
        for word in ["3", "+3", "003", "3.0", "3,00", " 3\u{A0}", "3.000000000000000000e+00", "0.3E1"] {
            assert_eq!(integer(word), Ok(3), "{word}");
        }
        for word in ["", "3.5", "1,000", "1.000", "1,234", "1 000", "NaN", "inf", "1e99", "0x3", "3a"] {
            assert!(integer(word).is_err(), "{word}");
        }
    }

    #[test]
    fn only_lines_of_plain_numbers_take_the_quick_way() {
        let path = tempfile::NamedTempFile::new().unwrap().into_temp_path();
        let others = ["1 2", "1 2 3 4", "1  2 3", " 1 2 3", "1 2 3 ", "1\t2 3", "1 -2 3", "1 2 3.0", "4294967297 2 3"];
        let cases = others.map(|line| (line, None)).into_iter();
        for (line, expected) in cases.chain([("1 20 3", Some([1, 20])), ("999999999 007 0", Some([999_999_999, 7]))]) {
            std::fs::write(&path, format!("head\n{line}\nlast")).unwrap();
            let mut text = Text::new(Source::open(&path).unwrap()).unwrap();
            text.advance().unwrap();
            assert_eq!(text.plain_numbers(3), expected, "{line}");
            text.advance().unwrap();
            assert_eq!((text.number(), text.line()), if expected.is_some() { (3, "last") } else { (2, line.trim()) });
        }
    }

    #[test]
    fn numbers_are_written_as_the_standard_library_writes_them() {
        let mut out = Vec::new();
        push_numbers(&mut out, &[0, 7, 10, 65_000, u32::MAX]);
        assert_eq!(out, format!("0,7,10,65000,{}", u32::MAX).as_bytes());
    }
}
