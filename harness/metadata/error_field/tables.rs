//! The mean, variance and persistence of a cell's error, as functions of its features.

use std::array::from_fn;

use super::features::{CLASSES, Features, MOST_FACTORS, MOST_GROUPS, factor_levels, group_count};
use crate::Result;
use crate::field::Shape;
use crate::metadata::quantiser::Quantiser;
use crate::support::bytes::{Reader, Writer};
use crate::support::{simd, stats};

/// Steps of about 1%, up to the 8 that a predictor which saturates at 8 can need.
const COEFFICIENTS: Quantiser = Quantiser::asinh(10, 0.03, 10.0);
/// Steps of 2^(1/4), from 2^-8 to 2^8.
const FACTORS: Quantiser = Quantiser::log(6, 1.0 / 256.0, 1.189_207_115_002_721);
/// Steps of 1/24, from -2/3 to 2/3.
const TERMS: Quantiser = Quantiser::linear(5, -2.0 / 3.0, 1.0 / 24.0);
/// A level is shrunk towards no effect as if it had this many more cells that showed none.
const PRIOR_CELLS: f64 = 8.0;
/// Rounds of backfitting. The factors are few and only mildly related, so it soon settles.
const ROUNDS: usize = 4;
/// No factor has more. It is a power of two, so a table of this size is read with no check.
const MOST_LEVELS: usize = 32;

#[derive(Clone, Debug)]
pub(super) struct Tables {
    /// For each group of predictors, their coefficients in each class.
    coefficients: Vec<[[f32; 4]; CLASSES]>,
    /// For each factor and level, what multiplies the variance and what adds to the persistence.
    variances: Vec<Vec<f32>>,
    persistences: Vec<Vec<f32>>,
}

/// One cell to fit on.
#[derive(Clone, Copy, Default)]
pub(super) struct Example {
    terms: [[f32; 4]; MOST_GROUPS],
    classes: [u8; MOST_GROUPS],
    levels: [u8; MOST_FACTORS],
    error: f32,
    /// Its block's mean squared error.
    power: f32,
}

/// A cell and two near it, whose residuals show the persistence.
pub(super) type Triple = [Example; 3];

impl Example {
    pub fn new(features: &Features, cell: usize, error: f32, power: f32) -> Example {
        Example {
            terms: from_fn(|at| {
                features.groups.get(at).map_or([0.0; 4], |group| group.terms[cell])
            }),
            classes: from_fn(|at| features.groups.get(at).map_or(0, |group| group.classes[cell])),
            levels: from_fn(|at| features.factors.get(at).map_or(0, |levels| levels[cell])),
            error,
            power,
        }
    }
}

impl Tables {
    pub fn blank(shape: Shape) -> Tables {
        let filled =
            |entry: f32| factor_levels(shape).into_iter().map(|count| vec![entry; count]).collect();
        let coefficients = vec![[[0.0; 4]; CLASSES]; group_count(shape)];
        Tables { coefficients, variances: filled(1.0), persistences: filled(0.0) }
    }

    pub fn fit(shape: Shape, triples: &[Triple]) -> Tables {
        let examples = triples.as_flattened();
        let coefficients = regress(examples, group_count(shape));
        let residual = |example: &Example| {
            let terms = coefficients.iter().zip(example.classes).zip(&example.terms);
            let mean: f32 =
                terms.map(|((rows, class), terms)| dot(&rows[usize::from(class)], terms)).sum();
            f64::from(example.error - mean) / f64::from(example.power).sqrt()
        };
        let mut scores: Vec<f64> = examples.iter().map(residual).collect();
        let variances = fit_variances(examples, &factor_levels(shape), &mut scores);
        let products = scores.as_chunks().0.iter().map(|&[a, b, c]| lagged_product(a, [b, c]));
        let persistences = fit_persistences(triples, &factor_levels(shape), products.collect());
        Tables { coefficients, variances, persistences }
    }

    pub fn means(&self, features: &Features) -> Vec<f32> {
        let mut sums = vec![[0.0; 4]; features.anomalies.len()];
        for (group, rows) in features.groups.iter().zip(&self.coefficients) {
            for ((sums, terms), &class) in sums.iter_mut().zip(&group.terms).zip(&group.classes) {
                let row = rows[usize::from(class)];
                *sums = from_fn(|at| sums[at] + row[at] * terms[at]);
            }
        }
        simd::collect(sums.iter().map(|[a, b, c, d]| (a + c) + (b + d)))
    }

    /// Each cell's variance, as a share of its block's mean squared error, and its persistence.
    pub fn residuals(&self, features: &Features) -> [Vec<f32>; 2] {
        const AT_ONCE: usize = 4;
        let cells = features.anomalies.len();
        let [mut variances, mut persistences] = [1.0, 0.0].map(|start| vec![start; cells]);
        // Look-ups gain nothing from vectors. Several factors in one loop save its loads and stores.
        for first in (0..features.factors.len()).step_by(AT_ONCE) {
            let mut tables = [[[1.0, 0.0]; MOST_LEVELS]; AT_ONCE];
            for (table, (factors, terms)) in
                tables.iter_mut().zip(self.variances.iter().zip(&self.persistences).skip(first))
            {
                for (entry, (&factor, &term)) in table.iter_mut().zip(factors.iter().zip(terms)) {
                    *entry = [factor, term];
                }
            }
            let levels: [&[u8]; AT_ONCE] = from_fn(|at| {
                &features.factors.get(first + at).unwrap_or(&features.factors[0])[..cells]
            });
            for (cell, (variance, persistence)) in
                (0..cells).zip(variances.iter_mut().zip(&mut persistences))
            {
                for (table, levels) in tables.iter().zip(levels) {
                    let [factor, term] = table[usize::from(levels[cell]) % MOST_LEVELS];
                    (*variance, *persistence) = (*variance * factor, *persistence + term);
                }
            }
        }
        [variances, persistences]
    }

    pub fn write(&self, writer: &mut Writer) {
        COEFFICIENTS.write(writer, self.coefficients.as_flattened().as_flattened());
        FACTORS.write(writer, &self.variances.concat());
        TERMS.write(writer, &self.persistences.concat());
    }

    pub fn read(reader: &mut Reader, shape: Shape) -> Result<Tables> {
        let coefficients = COEFFICIENTS.read(reader, group_count(shape) * CLASSES * 4)?;
        let levels = factor_levels(shape);
        let mut tables = |quantiser: Quantiser| -> Result<Vec<Vec<f32>>> {
            let mut entries = quantiser.read(reader, levels.iter().sum())?.into_iter();
            Ok(levels.iter().map(|&count| entries.by_ref().take(count).collect()).collect())
        };
        Ok(Tables {
            coefficients: coefficients.as_chunks().0.as_chunks().0.to_vec(),
            variances: tables(FACTORS)?,
            persistences: tables(TERMS)?,
        })
    }
}

/// A standardised residual times the mean of its neighbours'. Outliers are clipped, since they say
/// that the variance was wrong and little about the correlation.
#[inline(always)]
pub(super) fn lagged_product(score: f64, [a, b]: [f64; 2]) -> [f64; 2] {
    let (own, a, b) = (score.clamp(-4.0, 4.0), a.clamp(-4.0, 4.0), b.clamp(-4.0, 4.0));
    [0.5 * own * (a + b), 0.5 * own * own + 0.25 * (a * a + b * b)]
}

#[inline(always)]
fn dot(a: &[f32; 4], b: &[f32; 4]) -> f32 {
    let products: [f32; 4] = from_fn(|at| a[at] * b[at]);
    (products[0] + products[2]) + (products[1] + products[3])
}

/// Ridge regression, with each block weighted by how precise its errors are.
fn regress(examples: &[Example], groups: usize) -> Vec<[[f32; 4]; CLASSES]> {
    let size = groups * CLASSES * 4;
    let (mut products, mut targets) = (vec![0.0; size * size], vec![0.0; size]);
    for example in examples {
        // No block counts for more than one whose errors are a tenth of the scale.
        let weight = 1.0 / (f64::from(example.power) + 0.01);
        let columns: [usize; MOST_GROUPS] =
            from_fn(|at| at * CLASSES + usize::from(example.classes[at]));
        let terms = example.terms.map(|terms| terms.map(f64::from));
        for (group, at) in (0..groups).flat_map(|group| (0..4).map(move |at| (group, at))) {
            let (row, weighted) = (4 * columns[group] + at, weight * terms[group][at]);
            targets[row] += weighted * f64::from(example.error);
            let row = products[row * size..][..size].as_chunks_mut::<4>().0;
            for (&column, terms) in columns.iter().zip(&terms[..=group]) {
                row[column] = from_fn(|at| row[column][at] + weighted * terms[at]);
            }
        }
    }
    for column in 0..size {
        // A prior deviation of about 1/2, and a little more so that twin predictors share their work.
        products[column * (size + 1)] = 1.001 * products[column * (size + 1)] + 4.0;
    }
    let solution = stats::solve_positive_definite(products, targets);
    let rounded: Vec<f32> = solution.into_iter().map(|value| COEFFICIENTS.round(value)).collect();
    rounded.as_chunks().0.as_chunks().0.to_vec()
}

/// Fits a product of factors to the squared scores by maximum likelihood, and divides them by its root.
fn fit_variances(examples: &[Example], levels: &[usize], scores: &mut [f64]) -> Vec<Vec<f32>> {
    let mut tables: Vec<Vec<f32>> = levels.iter().map(|&count| vec![1.0; count]).collect();
    for (factor, _) in (0..ROUNDS).flat_map(|_| levels.iter().enumerate()) {
        let mut sums = vec![[PRIOR_CELLS; 2]; levels[factor]];
        for (example, score) in examples.iter().zip(&*scores) {
            let [squares, count] = &mut sums[usize::from(example.levels[factor])];
            (*squares, *count) = (*squares + score * score, *count + 1.0);
        }
        let update = |(entry, [squares, count]): (&mut f32, [f64; 2])| {
            let before = f64::from(*entry);
            *entry = FACTORS.round(before * squares / count);
            (before / f64::from(*entry)).sqrt()
        };
        let changes: Vec<f64> = tables[factor].iter_mut().zip(sums).map(update).collect();
        for (example, score) in examples.iter().zip(&mut *scores) {
            *score *= changes[usize::from(example.levels[factor])];
        }
    }
    tables
}

/// Fits a sum of terms to each of the [`lagged_product`]s' first part over its second.
fn fit_persistences(
    triples: &[Triple],
    levels: &[usize],
    mut products: Vec<[f64; 2]>,
) -> Vec<Vec<f32>> {
    let mut tables: Vec<Vec<f32>> = levels.iter().map(|&count| vec![0.0; count]).collect();
    for (factor, _) in (0..ROUNDS).flat_map(|_| levels.iter().enumerate()) {
        let level = |triple: &Triple| usize::from(triple[0].levels[factor]);
        let mut sums = vec![[0.0, PRIOR_CELLS]; levels[factor]];
        for (triple, [excess, weight]) in triples.iter().zip(&products) {
            let sums = &mut sums[level(triple)];
            *sums = [sums[0] + excess, sums[1] + weight];
        }
        let update = |(entry, [excess, weight]): (&mut f32, [f64; 2])| {
            let before = f64::from(*entry);
            *entry = TERMS.round(before + excess / weight);
            f64::from(*entry) - before
        };
        let changes: Vec<f64> = tables[factor].iter_mut().zip(sums).map(update).collect();
        for (triple, [excess, weight]) in triples.iter().zip(&mut products) {
            *excess -= *weight * changes[level(triple)];
        }
    }
    tables
}
