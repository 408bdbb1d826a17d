//! Reverse-mode differentiation of the few matrix operations that the network is made of.

use std::ops::Range;

use crate::network::reference::NORM_EPSILON;
use crate::network::shape::{HEAD_WIDTH, HEADS, HIDDEN};
use crate::network::weights::Tensor;
use crate::support::simd::vectorised;

/// A matrix on a [`Tape`].
#[derive(Clone, Copy, Debug)]
pub(super) struct Var(usize);

/// Given the tape's values and the gradient of a result, adds to the gradients of its inputs.
type Rule = Box<dyn Fn(&[Tensor], &[f32], &mut Gradients)>;

/// A record of a computation that can be run backwards.
#[derive(Default)]
pub(super) struct Tape {
    values: Vec<Tensor>,
    /// Whether a value depends on a parameter.
    varies: Vec<bool>,
    rules: Vec<Option<Rule>>,
}

/// The gradient of each value of a tape; empty until something flows into it.
pub(super) struct Gradients {
    parts: Vec<Vec<f32>>,
    /// Zero for a constant.
    lengths: Vec<usize>,
}

impl Gradients {
    /// Where to add to a value's gradient. None for a constant.
    fn of(&mut self, Var(index): Var) -> Option<&mut [f32]> {
        self.parts[index].resize(self.lengths[index], 0.0);
        Some(self.parts[index].as_mut_slice()).filter(|part| !part.is_empty())
    }

    fn add(&mut self, var: Var, terms: impl Iterator<Item = f32>) {
        self.of(var).unwrap_or_default().iter_mut().zip(terms).for_each(|(sum, term)| *sum += term);
    }

    pub(super) fn take(&mut self, var: Var) -> Vec<f32> {
        self.of(var);
        std::mem::take(&mut self.parts[var.0])
    }
}

/// A row-major matrix, or its transpose.
#[derive(Clone, Copy)]
struct MatrixView<'a> {
    values: &'a [f32],
    shape: [usize; 2],
    strides: [isize; 2],
}

impl<'a> MatrixView<'a> {
    fn new(values: &'a [f32], shape: [usize; 2]) -> Self {
        assert_eq!(values.len(), shape[0] * shape[1]);
        Self { values, shape, strides: [shape[1] as isize, 1] }
    }

    fn of(tensor: &'a Tensor) -> Self {
        Self::new(&tensor.values, [tensor.rows, tensor.columns])
    }

    fn transposed_if(self, transposed: bool) -> Self {
        let ([rows, columns], [down, across]) = (self.shape, self.strides);
        if transposed { Self { shape: [columns, rows], strides: [across, down], ..self } } else { self }
    }
}

fn add_product(sum: &mut [f32], a: MatrixView, b: MatrixView) {
    let ([rows, inner], columns) = (a.shape, b.shape[1]);
    assert!(inner == b.shape[0] && sum.len() == rows * columns);
    let ([a_down, a_across], [b_down, b_across]) = (a.strides, b.strides);
    let (a, b, sum) = (a.values.as_ptr(), b.values.as_ptr(), sum.as_mut_ptr());
    // SAFETY: a view's shape and strides span exactly its slice, and the shape of `sum` is checked above.
    unsafe {
        matrixmultiply::sgemm(
            rows,
            inner,
            columns,
            1.0,
            a,
            a_down,
            a_across,
            b,
            b_down,
            b_across,
            1.0,
            sum,
            columns as isize,
            1,
        );
    }
}

/// eˣ to about 3·10⁻⁷, in a form that the compiler vectorises.
#[inline]
fn exp(x: f32) -> f32 {
    // Adding 1.5·2²³ rounds to a whole number and leaves it in the low bits.
    const ROUNDER: f32 = 12_582_912.0;
    let x = x.clamp(-40.0, 40.0);
    let shifted = x * std::f32::consts::LOG2_E + ROUNDER;
    let rest = x - (shifted - ROUNDER) * std::f32::consts::LN_2;
    // Taylor's series of e^rest to the sixth power, by Horner's rule.
    let series = [120.0, 24.0, 6.0, 2.0, 1.0, 1.0].iter().fold(1.0 / 720.0, |sum, divisor| sum * rest + 1.0 / divisor);
    // The whole number, with the bias of 127 and moved above the 23 bits of mantissa, is that power of two.
    series * f32::from_bits(shifted.to_bits().wrapping_add(127) << 23)
}

#[inline(always)]
pub(super) fn dot(a: &[f32], b: &[f32]) -> f32 {
    // Separate sums, so that the compiler may use vectors.
    let ((a_blocks, a_rest), (b_blocks, b_rest)) = (a.as_chunks::<8>(), b.as_chunks::<8>());
    let mut sums = [0.0; 8];
    for (a, b) in a_blocks.iter().zip(b_blocks) {
        sums = std::array::from_fn(|lane| sums[lane] + a[lane] * b[lane]);
    }
    sums.iter().sum::<f32>() + a_rest.iter().zip(b_rest).map(|(a, b)| a * b).sum::<f32>()
}

#[inline(always)]
pub(super) fn add_scaled(sum: &mut [f32], factor: f32, terms: &[f32]) {
    sum.iter_mut().zip(terms).for_each(|(sum, term)| *sum += factor * term);
}

pub(super) fn softmax(scores: &mut [f32]) {
    let top = scores.iter().copied().fold(f32::MIN, f32::max);
    scores.iter_mut().for_each(|score| *score = exp(*score - top));
    let scale = scores.iter().sum::<f32>().recip();
    scores.iter_mut().for_each(|score| *score *= scale);
}

/// Who attends to whom.
#[derive(Clone, Default)]
pub(super) struct Edges {
    /// By row that attends: its part of `sources`.
    pub(super) spans: Vec<Range<usize>>,
    /// The row that is attended to, and the kind of the edge.
    pub(super) sources: Vec<[usize; 2]>,
}

type HeadRow = [[f32; HEAD_WIDTH]; HEADS];

fn head_rows(values: &[f32]) -> &[HeadRow] {
    bytemuck::cast_slice(values)
}

/// The sum of a row and of its edge's.
#[inline(always)]
fn with_edge([rows, kinds]: [&[HeadRow]; 2], [row, kind]: [usize; 2]) -> HeadRow {
    let mut sum = rows[row];
    add_scaled(sum.as_flattened_mut(), 1.0, kinds[kind].as_flattened());
    sum
}

impl Tape {
    pub(super) fn value(&self, var: Var) -> &[f32] {
        &self.values[var.0].values
    }

    pub(super) fn shape(&self, var: Var) -> [usize; 2] {
        [self.values[var.0].rows, self.values[var.0].columns]
    }

    /// A starting value, with a gradient if it `varies`.
    pub(super) fn leaf(&mut self, tensor: Tensor, varies: bool) -> Var {
        self.values.push(tensor);
        self.varies.push(varies);
        self.rules.push(None);
        Var(self.values.len() - 1)
    }

    pub(super) fn constant<const COLUMNS: usize>(&mut self, rows: Vec<[f32; COLUMNS]>) -> Var {
        self.leaf(Tensor { rows: rows.len(), columns: COLUMNS, values: rows.into_flattened() }, false)
    }

    fn record(
        &mut self,
        inputs: &[Var],
        [rows, columns]: [usize; 2],
        values: Vec<f32>,
        rule: impl Fn(&[Tensor], &[f32], &mut Gradients) + 'static,
    ) -> Var {
        assert_eq!(values.len(), rows * columns);
        let result = self.leaf(Tensor { rows, columns, values }, inputs.iter().any(|input| self.varies[input.0]));
        self.rules[result.0] = Some(Box::new(rule));
        result
    }

    /// The gradients of a loss, given its gradients with respect to some results.
    pub(super) fn backward(&self, seeds: &[(Var, &[f32])]) -> Gradients {
        let lengths =
            self.values.iter().zip(&self.varies).map(|(value, &varies)| value.values.len() * usize::from(varies));
        let mut gradients = Gradients { parts: vec![Vec::new(); self.values.len()], lengths: lengths.collect() };
        for &(var, seed) in seeds {
            gradients.add(var, seed.iter().copied());
        }
        for (index, rule) in self.rules.iter().enumerate().rev() {
            if let Some(rule) = rule.as_ref().filter(|_| !gradients.parts[index].is_empty()) {
                let gradient = std::mem::take(&mut gradients.parts[index]);
                rule(&self.values, &gradient, &mut gradients);
            }
        }
        gradients
    }

    /// `a` times `b`, or times its transpose.
    pub(super) fn product(&mut self, a: Var, b: Var, transposed: bool) -> Var {
        let (left, right) =
            (MatrixView::of(&self.values[a.0]), MatrixView::of(&self.values[b.0]).transposed_if(transposed));
        let shape = [left.shape[0], right.shape[1]];
        let mut values = vec![0.0; shape[0] * shape[1]];
        add_product(&mut values, left, right);
        self.record(&[a, b], shape, values, move |values, gradient, gradients| {
            let (left, gradient) = (MatrixView::of(&values[a.0]), MatrixView::new(gradient, shape));
            if let Some(sum) = gradients.of(a) {
                add_product(sum, gradient, MatrixView::of(&values[b.0]).transposed_if(!transposed));
            }
            if let Some(sum) = gradients.of(b) {
                let (first, second) = if transposed { (gradient, left) } else { (left, gradient) };
                add_product(sum, first.transposed_if(true), second);
            }
        })
    }

    /// The sum, in the shape of `a`. A shorter `b`, such as one row, is repeated.
    pub(super) fn add(&mut self, a: Var, b: Var) -> Var {
        let (mut values, period) = (self.value(a).to_vec(), self.value(b).len().max(1));
        values.chunks_mut(period).for_each(|part| add_scaled(part, 1.0, self.value(b)));
        self.record(&[a, b], self.shape(a), values, move |_, gradient, gradients| {
            gradients.add(a, gradient.iter().copied());
            gradient.chunks(period).for_each(|part| gradients.add(b, part.iter().copied()));
        })
    }

    /// The product element by element. A shorter `b` is repeated.
    pub(super) fn multiply(&mut self, a: Var, b: Var) -> Var {
        let times = |a: &[f32], b: &[f32]| {
            let mut product = a.to_vec();
            product.chunks_mut(b.len().max(1)).for_each(|part| part.iter_mut().zip(b).for_each(|(a, b)| *a *= b));
            product
        };
        self.record(&[a, b], self.shape(a), times(self.value(a), self.value(b)), move |values, gradient, gradients| {
            gradients.add(a, times(gradient, &values[b.0].values).into_iter());
            for part in times(gradient, &values[a.0].values).chunks(values[b.0].values.len()) {
                gradients.add(b, part.iter().copied());
            }
        })
    }

    /// Applies `function` to each element; `slope` gives its derivative from its result.
    fn map(&mut self, a: Var, function: impl Fn(f32) -> f32, slope: impl Fn(f32) -> f32 + 'static) -> Var {
        let (values, result) = (self.value(a).iter().map(|&value| function(value)).collect(), self.values.len());
        self.record(&[a], self.shape(a), values, move |values, gradient, gradients| {
            gradients.add(a, gradient.iter().zip(&values[result].values).map(|(gradient, &y)| gradient * slope(y)));
        })
    }

    pub(super) fn scale(&mut self, a: Var, factor: f32) -> Var {
        self.map(a, |x| x * factor, move |_| factor)
    }

    pub(super) fn relu(&mut self, a: Var) -> Var {
        self.map(a, |x| x.max(0.0), |y| if y > 0.0 { 1.0 } else { 0.0 })
    }

    pub(super) fn sigmoid(&mut self, a: Var) -> Var {
        self.map(a, |x| 1.0 / (1.0 + exp(-x)), |y| y * (1.0 - y))
    }

    pub(super) fn tanh(&mut self, a: Var) -> Var {
        self.map(a, |x| 1.0 - 2.0 / (1.0 + exp(2.0 * x)), |y| 1.0 - y * y)
    }

    /// Softmax of each row.
    pub(super) fn softmax(&mut self, a: Var) -> Var {
        let (mut values, shape, result) = (self.value(a).to_vec(), self.shape(a), self.values.len());
        values.chunks_mut(shape[1]).for_each(softmax);
        self.record(&[a], shape, values, move |values, gradient, gradients| {
            let rows = gradient.chunks(shape[1]).zip(values[result].values.chunks(shape[1]));
            for (sum, (gradient, shares)) in gradients.of(a).unwrap_or_default().chunks_mut(shape[1]).zip(rows) {
                let mean = dot(gradient, shares);
                sum.iter_mut()
                    .zip(gradient)
                    .zip(shares)
                    .for_each(|((sum, slope), share)| *sum += share * (slope - mean));
            }
        })
    }

    /// Each row with mean 0 and variance 1.
    pub(super) fn standardise(&mut self, a: Var) -> Var {
        let (mut values, shape, result) = (self.value(a).to_vec(), self.shape(a), self.values.len());
        let width = shape[1] as f32;
        let standardise = |row: &mut [f32]| {
            let mean = row.iter().sum::<f32>() / width;
            row.iter_mut().for_each(|value| *value -= mean);
            let scale = (dot(row, row) / width + NORM_EPSILON).sqrt().recip();
            row.iter_mut().for_each(|value| *value *= scale);
            scale
        };
        let scales: Vec<f32> = values.chunks_mut(shape[1]).map(standardise).collect();
        self.record(&[a], shape, values, move |values, gradient, gradients| {
            let rows = gradient.chunks(shape[1]).zip(values[result].values.chunks(shape[1])).zip(&scales);
            for (sum, ((gradient, row), scale)) in gradients.of(a).unwrap_or_default().chunks_mut(shape[1]).zip(rows) {
                let (mean, along) = (gradient.iter().sum::<f32>() / width, dot(gradient, row) / width);
                sum.iter_mut()
                    .zip(gradient)
                    .zip(row)
                    .for_each(|((sum, slope), y)| *sum += scale * (slope - mean - y * along));
            }
        })
    }

    /// A matrix whose rows are the runs of `columns` elements that begin at `starts` in `a`.
    pub(super) fn runs(&mut self, a: Var, starts: Vec<usize>, columns: usize) -> Var {
        let mut values = Vec::with_capacity(starts.len() * columns);
        starts.iter().for_each(|&start| values.extend_from_slice(&self.value(a)[start..start + columns]));
        self.record(&[a], [starts.len(), columns], values, move |_, gradient, gradients| {
            let Some(sum) = gradients.of(a) else { return };
            starts
                .iter()
                .zip(gradient.chunks(columns))
                .for_each(|(&start, row)| add_scaled(&mut sum[start..], 1.0, row));
        })
    }

    pub(super) fn rows(&mut self, a: Var, rows: &[usize]) -> Var {
        let width = self.shape(a)[1];
        self.runs(a, rows.iter().map(|row| row * width).collect(), width)
    }

    pub(super) fn columns(&mut self, a: Var, columns: Range<usize>) -> Var {
        let [rows, width] = self.shape(a);
        self.runs(a, (0..rows).map(|row| row * width + columns.start).collect(), columns.len())
    }

    /// The matrices side by side. They share one shape.
    pub(super) fn join(&mut self, parts: &[Var]) -> Var {
        let ([rows, width], owned) = (self.shape(parts[0]), parts.to_vec());
        let mut values = Vec::with_capacity(rows * width * parts.len());
        for row in 0..rows {
            parts.iter().for_each(|&part| values.extend_from_slice(&self.value(part)[row * width..][..width]));
        }
        self.record(parts, [rows, width * parts.len()], values, move |_, gradient, gradients| {
            for (index, &part) in owned.iter().enumerate() {
                let pieces = gradient.chunks(width).skip(index).step_by(owned.len());
                let sums = gradients.of(part).unwrap_or_default().chunks_mut(width);
                sums.zip(pieces).for_each(|(sum, piece)| add_scaled(sum, 1.0, piece));
            }
        })
    }

    /// Attention by head along some edges. A key and an item are each the sum of a row of the first matrix and of the
    /// second's row for the edge's kind.
    pub(super) fn sparse_attention(&mut self, queries: Var, keys: [Var; 2], items: [Var; 2], edges: Edges) -> Var {
        let scale = (HEAD_WIDTH as f32).sqrt().recip();
        let (mut mixed, mut shares) =
            (vec![HeadRow::default(); edges.spans.len()], vec![vec![0.0; edges.sources.len()]; HEADS]);
        let (query, [key, item]) =
            (head_rows(self.value(queries)), [keys, items].map(|pair| pair.map(|var| head_rows(self.value(var)))));
        vectorised!(
            #[inline(always)]
            || {
                for (row, span) in edges.spans.iter().enumerate() {
                    for edge in span.clone() {
                        let key = with_edge(key, edges.sources[edge]);
                        for head in 0..HEADS {
                            shares[head][edge] = scale * dot(&query[row][head], &key[head]);
                        }
                    }
                    shares.iter_mut().for_each(|shares| softmax(&mut shares[span.clone()]));
                    for edge in span.clone() {
                        let item = with_edge(item, edges.sources[edge]);
                        for head in 0..HEADS {
                            add_scaled(&mut mixed[row][head], shares[head][edge], &item[head]);
                        }
                    }
                }
            }
        );
        let (inputs, shape) = ([queries, keys[0], keys[1], items[0], items[1]], [edges.spans.len(), HIDDEN]);
        self.record(&inputs, shape, mixed.into_flattened().into_flattened(), move |values, gradient, gradients| {
            let [query, key, edge_key, item, edge_item] = inputs.map(|var| head_rows(&values[var.0].values));
            let mut slopes = [query, key, edge_key, item, edge_item].map(|rows| vec![HeadRow::default(); rows.len()]);
            let ([to_query, to_key, to_edge_key, to_item, to_edge_item], mut gains) = (&mut slopes, Vec::new());
            vectorised!(
                #[inline(always)]
                || {
                    for (row, (span, upstream)) in edges.spans.iter().zip(head_rows(gradient)).enumerate() {
                        // Through the softmax, a score's gradient is its share times how far its gain is above the mean.
                        let mut mean = [0.0; HEADS];
                        gains.clear();
                        for edge in span.clone() {
                            let (item, mut gain) = (with_edge([item, edge_item], edges.sources[edge]), [0.0; HEADS]);
                            for head in 0..HEADS {
                                gain[head] = dot(&upstream[head], &item[head]);
                                mean[head] += shares[head][edge] * gain[head];
                            }
                            gains.push(gain);
                        }
                        for (edge, gain) in span.clone().zip(&gains) {
                            let ([other, kind], key) =
                                (edges.sources[edge], with_edge([key, edge_key], edges.sources[edge]));
                            for head in 0..HEADS {
                                let (share, slope) =
                                    (shares[head][edge], scale * shares[head][edge] * (gain[head] - mean[head]));
                                add_scaled(&mut to_item[other][head], share, &upstream[head]);
                                add_scaled(&mut to_edge_item[kind][head], share, &upstream[head]);
                                add_scaled(&mut to_key[other][head], slope, &query[row][head]);
                                add_scaled(&mut to_edge_key[kind][head], slope, &query[row][head]);
                                add_scaled(&mut to_query[row][head], slope, &key[head]);
                            }
                        }
                    }
                }
            );
            for (var, terms) in inputs.into_iter().zip(slopes) {
                gradients.add(var, terms.as_flattened().as_flattened().iter().copied());
            }
        })
    }
}
