//! Builds a field that counts moves, by a breadth-first search in which one word holds 64 cells of a column.

use super::hops::{HopLayout, WORD_LABEL_BYTES};
use super::window::Window;
use crate::support::simd::vectorised;
use crate::support::stop::Stop;
use crate::world::{Grid, MoveModel, Moves, Point};

/// Words along x that are searched, or skipped, together.
const BLOCK: usize = 8;
type WordBlock = [u64; BLOCK];

/// The map's obstacles as columns of bits.
pub(super) struct Obstacles {
    width: usize,
    /// Words in a column, with a spare so that two can always be read.
    words: usize,
    bits: Vec<u64>,
}

impl Obstacles {
    pub(super) fn new(grid: &Grid) -> Self {
        let [width, height, depth] = grid.size().map(|side| side as usize);
        let words = depth.div_ceil(64) + 1;
        let mut bits = vec![0; width * height * words];
        grid.for_each_obstacle(|[x, y, z]| {
            bits[(y as usize * width + x as usize) * words + z as usize / 64] |= 1 << (z % 64)
        });
        Self { width, words, bits }
    }

    /// Which of the 64 cells from a point upwards are no obstacle.
    fn free_above(&self, [x, y, z]: Point) -> u64 {
        let word = (y as usize * self.width + x as usize) * self.words + z as usize / 64;
        !((u128::from(self.bits[word + 1]) << 64 | u128::from(self.bits[word])) >> (z % 64)) as u64
    }
}

/// Strides between the words of a window, which has a border of whole blocks. Along x the stride is 1.
#[derive(Clone, Copy, Default)]
struct WordStrides {
    y: usize,
    /// 0 if a column is one word.
    z: usize,
}

/// One thread's working memory, used again for each field.
#[derive(Default)]
pub(super) struct HopSearch {
    window: Window,
    strides: WordStrides,
    free: Vec<u64>,
    /// The two bits of each cell's label.
    bits: [Vec<u64>; 2],
    /// The cells reached last. All zero between searches.
    front: Vec<u64>,
    /// By block, whether it has no free cell.
    solid: Vec<bool>,
    /// By block, whether it or one beside it has an obstacle. Elsewhere no diagonal can cut a corner.
    has_corners: Vec<bool>,
    /// By block, whether it is among the `candidates`, or has no cell left to reach.
    listed: Vec<bool>,
    /// Its first `candidate_count` are the blocks beside the front, each as its first word.
    candidates: Vec<u32>,
    candidate_count: usize,
    /// Blocks of the front, and of the next one.
    fronts: [Vec<(u32, WordBlock)>; 2],
}

#[inline(always)]
fn block(words: &[u64], first: usize) -> WordBlock {
    words[first..first + BLOCK].try_into().unwrap_or_default()
}

#[inline(always)]
fn zip(mut a: WordBlock, b: WordBlock, combine: impl Fn(u64, u64) -> u64) -> WordBlock {
    for lane in 0..BLOCK {
        a[lane] = combine(a[lane], b[lane]);
    }
    a
}

#[inline(always)]
fn or(a: WordBlock, b: WordBlock) -> WordBlock {
    zip(a, b, |a, b| a | b)
}

#[inline(always)]
fn and(a: WordBlock, b: WordBlock) -> WordBlock {
    zip(a, b, |a, b| a & b)
}

/// The heights at which any of a block's columns has a bit.
#[inline(always)]
fn heights(cells: WordBlock) -> u64 {
    cells.iter().fold(0, |all, word| all | word)
}

/// Interleaves the bits of each word's two halves, the lower half first. It is the perfect shuffle by five exchanges.
#[inline(always)]
fn interleave_halves(mut words: WordBlock) -> WordBlock {
    const EXCHANGES: [(u32, u64); 5] = [
        (16, 0x0000_0000_FFFF_0000),
        (8, 0x0000_FF00_0000_FF00),
        (4, 0x00F0_00F0_00F0_00F0),
        (2, 0x0C0C_0C0C_0C0C_0C0C),
        (1, 0x2222_2222_2222_2222),
    ];
    for (distance, lower) in EXCHANGES {
        for word in &mut words {
            let differing = (*word ^ *word >> distance) & lower;
            *word ^= differing | differing << distance;
        }
    }
    words
}

/// Notes after how many moves a search reaches each of some cells.
struct HopCounter {
    /// The cells as bits, laid out like the front. Empty if there are none.
    bits: Vec<u64>,
    /// Each cell's word and bit, with its place in `hops`. Sorted.
    cells: Vec<((usize, u32), usize)>,
    hops: Vec<u32>,
    fronts_seen: u32,
}

impl HopCounter {
    fn new(places: impl Iterator<Item = (usize, u32)>, words: usize) -> Self {
        let mut cells: Vec<_> = places.zip(0..).collect();
        cells.sort_unstable();
        let mut bits = vec![0; if cells.is_empty() { 0 } else { words }];
        cells.iter().for_each(|&((word, bit), _)| bits[word] |= 1 << bit);
        Self { bits, hops: vec![0; cells.len()], cells, fronts_seen: 0 }
    }

    #[inline(always)]
    fn note(&mut self, front: &[(u32, WordBlock)]) {
        for &(first, reached) in if self.cells.is_empty() { &[] } else { front } {
            let first = first as usize;
            if heights(zip(reached, block(&self.bits, first), |reached, asked| reached & asked)) != 0 {
                let later = &self.cells[self.cells.partition_point(|&((word, _), _)| word < first)..];
                for &((word, bit), index) in later.iter().take_while(|&&((word, _), _)| word < first + BLOCK) {
                    if reached[word - first] >> bit & 1 == 1 {
                        self.hops[index] = self.fronts_seen;
                    }
                }
            }
        }
        self.fronts_seen += 1;
    }
}

/// A field that is still to be found.
pub(super) struct HopField<'a> {
    pub(super) window: Window,
    pub(super) sources: &'a [Point],
    /// All zeros.
    pub(super) labels: &'a mut [u8],
}

/// A front of so many blocks takes far longer to move than the clock takes to read.
const LARGE_FRONT: usize = 64;

impl HopSearch {
    /// The strides, and the number of words. Blank words lie between the rows and all round them, so that a block can
    /// read its neighbours with no test for an edge.
    fn layout([width, height, depth]: [u32; 3]) -> (WordStrides, usize) {
        let y = (width as usize + 1).next_multiple_of(BLOCK);
        let (layer, words) = (y * (height as usize + 2), depth.div_ceil(64) as usize);
        let strides = WordStrides { y, z: if words == 1 { 0 } else { layer } };
        (strides, layer * words + 2 * strides.z + 4 * BLOCK)
    }

    /// The working memory for a window.
    pub(super) fn bytes(window: Window) -> u64 {
        // `free`, both `bits`, `front` and the counter take a word each, and one more is allowed for the lists.
        Self::layout(window.size).1 as u64 * 6 * size_of::<u64>() as u64
    }

    /// The index of the word that holds a point of the window.
    #[inline(always)]
    fn word(&self, [x, y, z]: Point) -> usize {
        2 * BLOCK + (z as usize / 64 + 1) * self.strides.z + (y as usize + 1) * self.strides.y + x as usize
    }

    /// Clears the labels, and copies the free cells unless the last search had the same window.
    fn reset(&mut self, obstacles: &Obstacles, window: Window) {
        let (strides, length) = Self::layout(window.size);
        for bits in &mut self.bits {
            bits.clear();
            bits.resize(length, 0);
        }
        if self.window != window {
            (self.window, self.strides) = (window, strides);
            self.front.resize(length, 0);
            self.candidates.resize(length / BLOCK + 1, 0);
            self.copy_free_cells(obstacles, length);
        }
        self.listed.clone_from(&self.solid);
    }

    fn copy_free_cells(&mut self, obstacles: &Obstacles, length: usize) {
        let Window { origin, size: [width, height, depth] } = self.window;
        self.free.clear();
        self.free.resize(length, 0);
        self.has_corners.clear();
        self.has_corners.resize(length / BLOCK, false);
        for y in 0..height {
            for z in (0..depth).step_by(64) {
                // A column's top word may reach above the window.
                let (first, inside) = (self.word([0, y, z]), u64::MAX >> (z + 64).saturating_sub(depth));
                for (word, x) in (first..).zip(0..width) {
                    self.free[word] = obstacles.free_above([origin[0] + x, origin[1] + y, origin[2] + z]) & inside;
                    self.has_corners[word / BLOCK] |= self.free[word] != inside;
                }
            }
        }
        for stride in [1, self.strides.y / BLOCK, self.strides.z / BLOCK] {
            let own = self.has_corners.clone();
            for block in stride..own.len() {
                self.has_corners[block] |= own[block - stride];
                self.has_corners[block - stride] |= own[block];
            }
        }
        self.solid.clear();
        self.solid.extend(self.free.as_chunks().0.iter().map(|&cells| heights(cells) == 0));
    }

    /// Writes a field, along paths inside its window. Returns the number of moves to each of the points that are `asked`
    /// for, or 0 where the field does not reach. None if it was stopped.
    pub(super) fn run(
        &mut self,
        obstacles: &Obstacles,
        model: MoveModel,
        HopField { window, sources, labels }: HopField,
        asked: &[Point],
        stop: &Stop,
    ) -> Option<Vec<u32>> {
        // 1. The sources are the first front.
        self.reset(obstacles, window);
        for &source in sources {
            let (word, bit) = (self.word(window.local(source)), 1 << (window.local(source)[2] % 64));
            let mut cells = [0; BLOCK];
            cells[word % BLOCK] = bit;
            self.fronts[1].push(((word - word % BLOCK) as u32, cells));
        }

        let place = |point: Point| (self.word(window.local(point)), window.local(point)[2] % 64);
        let mut counter = HopCounter::new(asked.iter().map(|&point| place(point)), self.free.len());

        // 2. Label the front and move it on by one move, until it is empty.
        vectorised!(
            #[inline(always)]
            || {
                let mut label = 1;
                while self.advance(label) && (self.fronts[0].len() < LARGE_FRONT || !stop.is_due()) {
                    counter.note(&self.fronts[0]);
                    self.find_next(model.moves);
                    label = label % 3 + 1;
                }
            },
        );

        if stop.is_due() {
            // The fronts are left as they are, so the next field must not use them.
            *self = Self::default();
            return None;
        }

        // 3. Interleave the two planes of bits into labels.
        vectorised!(
            #[inline(always)]
            || self.write_labels(labels)
        );
        Some(counter.hops)
    }

    /// Past a column's top the labels of a word are zeros. In this order they fall on bytes that are written later, or
    /// stay zero.
    #[inline(always)]
    fn write_labels(&self, labels: &mut [u8]) {
        const LOW: u64 = u32::MAX as u64;
        let (columns, [width, height, depth]) = (HopLayout::new(self.window.size), self.window.size);
        for y in 0..height {
            for z in (0..depth.div_ceil(64)).rev().map(|word| 64 * word) {
                for x in (0..width).step_by(BLOCK) {
                    let (word, first) = (self.word([x, y, z]), columns.below([x, y, z]).0 + 1);
                    let (ones, twos) = (block(&self.bits[0], word), block(&self.bits[1], word));
                    let low = interleave_halves(zip(ones, twos, |ones, twos| ones & LOW | twos << 32));
                    let high = interleave_halves(zip(ones, twos, |ones, twos| ones >> 32 | twos & !LOW));
                    for lane in 0..BLOCK.min((width - x) as usize) {
                        let packed = u128::from(high[lane]) << 64 | u128::from(low[lane]);
                        labels[first + lane * columns.column..][..WORD_LABEL_BYTES]
                            .copy_from_slice(&packed.to_le_bytes());
                    }
                }
            }
        }
    }

    /// Makes the next front the front, labels it, and lists the blocks beside it. False if it is empty.
    #[inline(always)]
    fn advance(&mut self, label: u8) -> bool {
        let Self { strides: WordStrides { y, z }, bits, front, listed, candidates, fronts, .. } = self;
        let (listed, candidates, mut count) = (listed.as_mut_slice(), candidates.as_mut_slice(), 0);

        // 1. Erase the old front.
        for (first, _) in fronts[0].drain(..) {
            front[first as usize..][..BLOCK].fill(0);
        }
        fronts.swap(0, 1);
        for &(first, cells) in &fronts[0] {
            let first = first as usize;

            // 2. Enter each block of the new one, and write its label into the two planes.
            let joined = or(block(front, first), cells);
            front[first..][..BLOCK].copy_from_slice(&joined);
            for (plane, bits) in bits.iter_mut().enumerate() {
                if label >> plane & 1 == 1 {
                    let labelled = or(block(bits, first), cells);
                    bits[first..][..BLOCK].copy_from_slice(&labelled);
                }
            }

            // 3. List the blocks that it may reach. Along x and z, it leaves its own only from the cells at the edge.
            let all = heights(cells);
            let lowest = if *z != 0 && all & 1 == 1 { first - *z } else { first };
            let highest = if all >> 63 == 1 { first + *z } else { first };
            let (left, right) = (BLOCK * usize::from(cells[0] != 0), BLOCK * usize::from(cells[BLOCK - 1] != 0));
            let mut layer = lowest;
            while layer <= highest {
                for row in [layer - *y, layer, layer + *y] {
                    for other in [row - left, row, row + right] {
                        // Each is written, and kept by counting it, which spares a branch.
                        candidates[count] = other as u32;
                        count += usize::from(!std::mem::replace(&mut listed[other / BLOCK], true));
                    }
                }
                // With a stride of 0 there is one layer, and the loop must still end.
                layer += (*z).max(1);
            }
        }
        self.candidate_count = count;
        !fronts[0].is_empty()
    }

    /// Makes the next front: the free cells of the candidates that have no label and are one move from the front.
    #[inline(always)]
    fn find_next(&mut self, moves: Moves) {
        for index in 0..self.candidate_count {
            let first = self.candidates[index] as usize;
            let labelled = or(block(&self.bits[0], first), block(&self.bits[1], first));
            let open = zip(block(&self.free, first), labelled, |free, labelled| free & !labelled);
            let cells = and(open, self.touched(first, moves));
            self.listed[first / BLOCK] = heights(zip(open, cells, |open, reached| open ^ reached)) == 0;
            if heights(cells) != 0 {
                self.fronts[1].push((first as u32, cells));
            }
        }
    }

    /// The cells of a block that are at most one move from the front.
    #[inline(always)]
    fn touched(&self, first: usize, moves: Moves) -> WordBlock {
        let (front, free, y) = (self.front.as_slice(), self.free.as_slice(), self.strides.y);
        match if moves == Moves::StrictDiagonal && !self.has_corners[first / BLOCK] { Moves::Diagonal } else { moves } {
            Moves::Diagonal => self.with_above_and_below(
                first,
                #[inline(always)]
                |at| {
                    let row = |at: usize| or(or(block(front, at - 1), block(front, at)), block(front, at + 1));
                    or(or(row(at - y), row(at)), row(at + y))
                },
            ),
            Moves::Straight => {
                let beside = or(
                    or(block(front, first - 1), block(front, first + 1)),
                    or(block(front, first - y), block(front, first + y)),
                );
                or(beside, self.with_above_and_below(first, |at| block(front, at)))
            }
            Moves::StrictDiagonal => {
                let mut touched = [0; BLOCK];
                // One pass for each of the nine columns that a move can come from. To keep them unsigned, `dx` and `dy`
                // are one stride too large.
                for (dx, dy) in (0..9).map(|code| (code % 3, code / 3 * y)) {
                    // The heights at which all columns of the move's bounding box are free.
                    let both = |a: usize, b: usize| and(block(free, a), block(free, b));
                    let clear = |at: usize| and(both(at, at + dx - 1), both(at + dy - y, at + dx + dy - y - 1));
                    // The box must be clear at the height that the move leaves, and at the one that it reaches.
                    let reached =
                        self.with_above_and_below(first, |at| and(block(front, at + dx + dy - y - 1), clear(at)));
                    touched = or(touched, and(reached, clear(first)));
                }
                touched
            }
        }
    }

    /// A block's `cells` with those directly above and below.
    #[inline(always)]
    fn with_above_and_below(&self, first: usize, cells: impl Fn(usize) -> WordBlock) -> WordBlock {
        let within = zip(cells(first), [0; BLOCK], |cells, _| cells | cells << 1 | cells >> 1);
        match self.strides.z {
            0 => within,
            // The top cell of the word below and the bottom cell of the word above carry over.
            z => or(within, zip(cells(first - z), cells(first + z), |below, above| below >> 63 | above << 63)),
        }
    }
}
