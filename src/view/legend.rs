//! The line under a picture: its step, and what its colours mean.

use super::Heat;
use super::canvas::Canvas;
use super::colour::{self, PALE};

/// A smaller picture has no room for it.
const LEAST_PIXELS: u32 = 240;
/// The picture's longer side, in dots of the lettering.
const DOTS_A_PICTURE: u32 = 400;
/// In dots: from one letter to the next, the line's height, and its least width.
const LETTER: usize = 6;
const HEIGHT: usize = 15;
const WIDTH: usize = 230;
/// In dots: the colour scale.
const SCALE: [usize; 2] = [48, 7];

/// Seven rows of five dots, with the highest bit on the left.
fn glyph(letter: char) -> [u8; 7] {
    match letter {
        '0' => [14, 17, 17, 17, 17, 17, 14],
        '1' => [4, 12, 20, 4, 4, 4, 31],
        '2' => [14, 17, 1, 6, 8, 16, 31],
        '3' => [30, 1, 1, 14, 1, 1, 30],
        '4' => [18, 18, 18, 31, 2, 2, 2],
        '5' => [31, 16, 16, 30, 1, 1, 30],
        '6' => [14, 16, 16, 30, 17, 17, 14],
        '7' => [31, 1, 2, 2, 4, 4, 4],
        '8' => [14, 17, 17, 14, 17, 17, 14],
        '9' => [14, 17, 17, 15, 1, 1, 14],
        '+' => [0, 4, 4, 31, 4, 4, 0],
        'A' => [14, 17, 17, 31, 17, 17, 17],
        'E' => [31, 16, 16, 30, 16, 16, 31],
        'G' => [15, 16, 16, 19, 17, 17, 15],
        'I' => [14, 4, 4, 4, 4, 4, 14],
        'L' => [16, 16, 16, 16, 16, 16, 31],
        'M' => [17, 27, 21, 17, 17, 17, 17],
        'O' => [14, 17, 17, 17, 17, 17, 14],
        'P' => [30, 17, 17, 30, 16, 16, 16],
        'S' => [15, 16, 16, 14, 1, 1, 30],
        'T' => [31, 4, 4, 4, 4, 4, 4],
        'V' => [17, 17, 17, 17, 10, 10, 4],
        'W' => [17, 17, 17, 17, 21, 27, 17],
        _ => [0; 7],
    }
}

#[derive(Clone, Copy)]
pub(super) struct Legend {
    /// The pixels along a dot's side.
    dot: usize,
}

impl Legend {
    /// For a picture with this longer side.
    pub(super) fn fitting(pixels: u32) -> Option<Self> {
        (pixels >= LEAST_PIXELS).then(|| Self { dot: (pixels / DOTS_A_PICTURE).max(1) as usize })
    }

    /// In pixels: its least width, and its height.
    pub(super) fn size(self) -> [usize; 2] {
        [WIDTH * self.dot, HEIGHT * self.dot]
    }

    /// The pixel at the top left of a dot. Its rows count from the top of the letters.
    fn corner(self, canvas: &Canvas, [column, row]: [usize; 2]) -> [usize; 2] {
        [column * self.dot, canvas.size[1] - (HEIGHT - 2 - row) * self.dot]
    }

    fn write(self, canvas: &mut Canvas, left: usize, text: &str) {
        for (place, letter) in text.chars().enumerate() {
            for (row, bits) in glyph(letter).into_iter().enumerate() {
                for column in (0..5).filter(|column| bits >> (4 - column) & 1 == 1) {
                    let corner = self.corner(canvas, [left + place * LETTER + column, row]);
                    canvas.rectangle(corner, [self.dot; 2], |_| Some(PALE));
                }
            }
        }
    }

    pub(super) fn draw_step(self, canvas: &mut Canvas, step: u32) {
        self.write(canvas, LETTER, &format!("STEP {step}"));
    }

    /// The colours of heat, from none to the `peak` count and more.
    pub(super) fn draw_heat_scale(self, canvas: &mut Canvas, kind: Heat, peak: u32) {
        let most = format!("{peak}+ {}", if kind == Heat::Traffic { "MOVES" } else { "WAITS" });
        let right = canvas.size[0] / self.dot - (most.len() + 1) * LETTER;
        let left = right - SCALE[0] - LETTER / 2;
        self.write(canvas, left - LETTER - LETTER / 3, "0");
        self.write(canvas, right, &most);
        let shade = |[share, _]: [f32; 2]| Some(colour::of_heat((share.sqrt() * 255.0) as u8));
        canvas.rectangle(self.corner(canvas, [left, 0]), SCALE.map(|dots| dots * self.dot), shade);
    }

    /// The agents' colours, as a wheel that has each in the direction of its goal.
    pub(super) fn draw_wheel(self, canvas: &mut Canvas) {
        const SIDE: usize = 11;
        let left = canvas.size[0] / self.dot - SIDE - LETTER;
        self.write(canvas, left - 6 * LETTER, "GOALS");
        let shade = |[x, y]: [f32; 2]| {
            let goal = [(x * 100.0) as u32, (y * 100.0) as u32, 0];
            ((x - 0.5).hypot(y - 0.5) <= 0.5).then(|| colour::of_hue(colour::hue_of(goal, [100, 100, 1])))
        };
        let [x, y] = self.corner(canvas, [left, 0]);
        canvas.rectangle([x, y - 2 * self.dot], [SIDE * self.dot; 2], shade);
    }
}
