//! Fritsch and Butland's piecewise cubic, which never overshoots its points. The ends are as in SciPy.

/// The cubic between two knots, by powers of the share of its width that is passed.
struct Piece {
    start: f64,
    width: f64,
    powers: [f64; 4],
}

pub(super) struct Pchip(Vec<Piece>);

impl Pchip {
    /// Through two or more knots of strictly rising `x`.
    pub fn through(knots: &[(f64, f64)]) -> Pchip {
        let piece = |(ends, slopes): (&[(f64, f64)], &[f64])| {
            let ((start, y), width, rise) = (ends[0], ends[1].0 - ends[0].0, ends[1].1 - ends[0].1);
            let (d0, d1) = (slopes[0] * width, slopes[1] * width);
            Piece {
                start,
                width,
                powers: [y, d0, 3.0 * rise - 2.0 * d0 - d1, d0 + d1 - 2.0 * rise],
            }
        };
        Pchip(knots.windows(2).zip(slopes(knots).windows(2)).map(piece).collect())
    }

    pub fn at(&self, x: f64) -> f64 {
        let piece = &self.0[self.0.partition_point(|piece| piece.start <= x).saturating_sub(1)];
        let (t, [a, b, c, d]) = (piece.share(x), piece.powers);
        a + t * (b + t * (c + t * d))
    }

    /// Between two places within the knots.
    pub fn mean(&self, [low, high]: [f64; 2]) -> f64 {
        let area = |piece: &Piece| {
            let [a, b, c, d] = piece.powers;
            let up_to = |t: f64| t * (a + t * (b / 2.0 + t * (c / 3.0 + t * d / 4.0)));
            piece.width * (up_to(piece.share(high)) - up_to(piece.share(low)))
        };
        self.0.iter().map(area).sum::<f64>() / (high - low)
    }
}

impl Piece {
    fn share(&self, x: f64) -> f64 {
        ((x - self.start) / self.width).clamp(0.0, 1.0)
    }
}

/// A piece's width, and the slope of its chord.
type Chord = (f64, f64);

fn slopes(knots: &[(f64, f64)]) -> Vec<f64> {
    let chord = |ends: &[(f64, f64)]| {
        let width = ends[1].0 - ends[0].0;
        (width, (ends[1].1 - ends[0].1) / width)
    };
    let chords: Vec<Chord> = knots.windows(2).map(chord).collect();
    match (chords.first_chunk(), chords.last_chunk()) {
        (Some(&[first, second]), Some(&[next_to_last, last])) => {
            let inner = chords.windows(2).map(|pair| between(pair[0], pair[1]));
            let ends = [at_end(first, second), at_end(last, next_to_last)];
            [ends[0]].into_iter().chain(inner).chain([ends[1]]).collect()
        }
        _ => vec![chords[0].1; 2],
    }
}

fn between((h0, m0): Chord, (h1, m1): Chord) -> f64 {
    let (w0, w1) = (2.0 * h1 + h0, h1 + 2.0 * h0);
    if m0 * m1 > 0.0 { (w0 + w1) / (w0 / m0 + w1 / m1) } else { 0.0 }
}

fn at_end((h0, m0): Chord, (h1, m1): Chord) -> f64 {
    match ((2.0 * h0 + h1) * m0 - h0 * m1) / (h0 + h1) {
        slope if slope * m0 <= 0.0 => 0.0,
        slope if slope.abs() > 3.0 * m0.abs() => 3.0 * m0,
        slope => slope,
    }
}
