//! The expressions and regions that every path is asked about, and their values by plain loops.

use std::ops::Range;

/// A region, as the stretches of each axis.
pub type Stretches = Vec<Vec<Range<usize>>>;

/// Gives NaN where there is no valid cell.
type Loop = fn(&Plain) -> f64;

/// `NEXT` and `PREVIOUS` are shifted along the first axis that is longer than 1, and `RIGHT` and `LEFT` along the last.
const EXPRESSIONS: [(&str, Option<Loop>); 19] = [
    ("mean(x)", Some(|p| p.mean(|c| p.x[c]))),
    ("sum(3 * x - 1)", Some(|p| p.sum(|c| 3.0 * p.x[c] - 1.0))),
    ("mean(x^2)", Some(|p| p.mean(|c| p.x[c].powi(2)))),
    ("mean(log(x) + sin(x))", Some(|p| p.mean(|c| p.x[c].ln() + p.x[c].sin()))),
    ("sqrt(mean(x^2))", Some(|p| p.mean(|c| p.x[c].powi(2)).sqrt())),
    (
        "mean((x - mean(x))^2)",
        Some(|p| {
            let mean = p.mean(|c| p.x[c]);
            p.mean(|c| (p.x[c] - mean).powi(2))
        }),
    ),
    ("sum(x, w)", Some(|p| p.sum(|c| p.x[c] * p.w[c]))),
    (
        "mean(x^2, w)",
        Some(|p| p.sum(|c| p.x[c].powi(2) * p.w[c]) / p.sum(|c| p.w[c] + 0.0 * p.x[c])),
    ),
    ("mean(y - x)", Some(|p| p.mean(|c| p.y[c] - p.x[c]))),
    ("sum(x * y) / sum(y)", Some(|p| p.sum(|c| p.x[c] * p.y[c]) / p.sum(|c| p.y[c]))),
    (
        "mean((x[NEXT] - x[PREVIOUS])^2)",
        Some(|p| p.neighbours(0, |a, b| (p.x[a] - p.x[b]).powi(2))),
    ),
    ("mean(x[RIGHT] * y[LEFT])", Some(|p| p.neighbours(1, |a, b| p.x[a] * p.y[b]))),
    ("mean(abs(x[RIGHT] - x[LEFT]))", Some(|p| p.neighbours(1, |a, b| (p.x[a] - p.x[b]).abs()))),
    ("count(x > 5)", Some(|p| p.sum(|c| f64::from(p.x[c] > 5.0) + 0.0 * p.x[c]))),
    ("mean(max(x, y))", Some(|p| p.mean(|c| p.x[c].max(p.y[c]) + 0.0 * p.x[c] * p.y[c]))),
    ("mlp(x)", None),
    ("mean(x[0]) - mean(x)", Some(|p| mean(p.part(0, 0..1).map(|c| p.x[c])) - p.mean(|c| p.x[c]))),
    ("sum(x[:]^2)", Some(|p| sum(p.part(0, 0..p.extents[0]).map(|c| p.x[c].powi(2))))),
    (
        "mean(x[-1] / y[0])",
        Some(|p| {
            let last = p.part(0, p.extents[0] - 1..p.extents[0]);
            mean(last.zip(p.part(0, 0..1)).map(|(a, b)| p.x[a] / p.y[b]))
        }),
    ),
];

/// The table for one shape. A field of one cell has no neighbours to ask about.
pub fn expressions(extents: &[usize]) -> Vec<(String, Option<Loop>)> {
    let Some(axes) = long_axes(extents) else {
        let alone = EXPRESSIONS.into_iter().filter(|(text, _)| !text.contains(char::is_uppercase));
        return alone.map(|(text, plain)| (text.to_owned(), plain)).collect();
    };
    let [first, last] = axes.map(|axis| ":,".repeat(axis));
    let placed = EXPRESSIONS.map(|(text, plain)| {
        let text = text
            .replace("NEXT", &format!("{first}1:"))
            .replace("PREVIOUS", &format!("{first}:-1"))
            .replace("RIGHT", &format!("{last}1:"))
            .replace("LEFT", &format!("{last}:-1"));
        (text, plain)
    });
    placed.into()
}

/// The first and last cells, a small box, a large one, two stretches on every axis with room for them, and the whole.
pub fn regions(extents: &[usize]) -> Vec<Stretches> {
    let one = |range: Range<usize>| vec![range];
    let cuts: [&dyn Fn(usize) -> Vec<Range<usize>>; 6] = [
        &|_| one(0..1),
        &|n| one(n - 1..n),
        &|n| one(n / 2..n.min(n / 2 + 3)),
        &|n| one(n / 5..n - n / 4),
        &|n| if n < 3 { one(0..n) } else { vec![0..n / 3, 2 * n / 3..n] },
        &|n| one(0..n),
    ];
    cuts.iter().map(|cut| extents.iter().map(|&n| cut(n)).collect()).collect()
}

pub fn written(region: &Stretches) -> String {
    let axis = |stretches: &Vec<Range<usize>>| {
        Vec::from_iter(stretches.iter().map(|range| format!("{}:{}", range.start, range.end)))
            .join("+")
    };
    Vec::from_iter(region.iter().map(axis)).join(",")
}

/// One region of fields whose masked cells are NaN.
pub struct Plain<'a> {
    pub extents: &'a [usize],
    pub region: &'a Stretches,
    pub x: &'a [f64],
    pub y: &'a [f64],
    pub w: &'a [f64],
}

impl Plain<'_> {
    fn sum(&self, term: impl Fn(usize) -> f64) -> f64 {
        sum(self.cells(self.region).into_iter().map(term))
    }

    fn mean(&self, term: impl Fn(usize) -> f64) -> f64 {
        mean(self.cells(self.region).into_iter().map(term))
    }

    /// The mean over pairs of a cell and the one before it, along the first or the last long axis.
    fn neighbours(&self, which: usize, term: impl Fn(usize, usize) -> f64) -> f64 {
        let axis = long_axes(self.extents).unwrap()[which];
        let n = self.extents[axis];
        mean(self.part(axis, 1..n).zip(self.part(axis, 0..n - 1)).map(|(a, b)| term(a, b)))
    }

    /// The cells of brackets that take `range` of `axis`, and all of each axis before it.
    fn part(&self, axis: usize, range: Range<usize>) -> std::vec::IntoIter<usize> {
        let fixed = self.extents[..axis].iter().map(|&n| 0..n).chain([range]);
        let free = self.region[axis + 1..].iter().cloned();
        self.cells(&fixed.map(|range| vec![range]).chain(free).collect()).into_iter()
    }

    fn cells(&self, region: &Stretches) -> Vec<usize> {
        region.iter().zip(self.extents).fold(vec![0], |outer, (stretches, &n)| {
            let row = |start: usize| {
                stretches.iter().cloned().flatten().map(move |index| start * n + index)
            };
            outer.into_iter().flat_map(row).collect()
        })
    }
}

fn long_axes(extents: &[usize]) -> Option<[usize; 2]> {
    Some([extents.iter().position(|&n| n > 1)?, extents.iter().rposition(|&n| n > 1)?])
}

fn sum(terms: impl Iterator<Item = f64>) -> f64 {
    terms.filter(|term| !term.is_nan()).reduce(|a, b| a + b).unwrap_or(f64::NAN)
}

fn mean(terms: impl Iterator<Item = f64>) -> f64 {
    let valid: Vec<f64> = terms.filter(|term| !term.is_nan()).collect();
    valid.iter().sum::<f64>() / valid.len() as f64
}
