//! The paper's printed figures beside ours.
//!
//! Both are estimates from the same number of blocks. They agree if they differ by no more than three
//! standard errors of the difference, plus the rounding of the printed figure.

mod ours;

use serde::Deserialize;

use crate::Result;
use crate::error::invalid;
use crate::report::Results;
use crate::report::relate::joined;
use crate::report::table::Table;
use ours::Ours;

/// The dataset, the compressor, the QoI or field, and the measure.
type Key = [String; 4];

#[derive(Deserialize)]
struct Published {
    all_bounds: [usize; 2],
    at_the_bound: [usize; 2],
    accuracy: Vec<(String, String, String, f64, f64, f64)>,
    alpha: Vec<(String, String, String, f64, f64)>,
    others: Vec<(String, String, String, String, f64, f64, Kind)>,
}

struct Claim {
    key: Key,
    value: f64,
    rounding: f64,
    kind: Kind,
}

/// What kind of estimate a figure is, which gives its standard error.
#[derive(Clone, Copy, Deserialize)]
#[serde(rename_all = "snake_case")]
enum Kind {
    /// Of values with this standard deviation.
    Mean(f64),
    Deviation,
    Variance,
    Share,
    Correlation,
    /// The paper gives a limit.
    AtMost,
    ShareAtLeast,
    /// It depends on a machine, or on something that the paper does not state.
    NotJudged,
}

fn key(parts: [&str; 4]) -> Key {
    parts.map(str::to_owned)
}

impl Published {
    fn claims(&self) -> Vec<Claim> {
        let mut claims = Vec::new();
        let mut claim = |parts: [&str; 4], value: f64, rounding: f64, kind: Kind| {
            claims.push(Claim { key: key(parts), value, rounding, kind });
        };
        for (case, [part, whole]) in [("all bounds", self.all_bounds), ("1e-3", self.at_the_bound)]
        {
            let share = part as f64 / whole as f64;
            claim(["all", "all", case, "share calibrated"], share, 0.0005, Kind::Share);
        }
        for (dataset, compressor, qoi, mu_z, sigma_z, coverage) in &self.accuracy {
            claim([dataset, compressor, qoi, "mu_z"], *mu_z, 0.005, Kind::Mean(*sigma_z));
            claim([dataset, compressor, qoi, "sigma_z"], *sigma_z, 0.005, Kind::Deviation);
            claim([dataset, compressor, qoi, "cov_3"], *coverage, 0.0005, Kind::Share);
        }
        for (dataset, compressor, field, alpha, shuffled) in &self.alpha {
            claim([dataset, compressor, field, "alpha"], *alpha, 0.05, Kind::Variance);
            claim([dataset, compressor, field, "alpha_shuffled"], *shuffled, 0.005, Kind::Variance);
        }
        for (dataset, compressor, case, measure, value, rounding, kind) in &self.others {
            claim([dataset, compressor, case, measure], *value, *rounding, *kind);
        }
        claims
    }
}

impl Claim {
    /// How far off ours may be.
    fn allowance(&self, ours: &Ours) -> Option<f64> {
        let pooled = 0.5 * (self.value + ours.value);
        let variance_of_one = match self.kind {
            Kind::Mean(deviation) => deviation.powi(2),
            Kind::Deviation => self.value.powi(2) / 2.0,
            Kind::Variance => 2.0 * self.value.powi(2),
            Kind::Share | Kind::ShareAtLeast => pooled * (1.0 - pooled),
            Kind::Correlation => (1.0 - self.value.powi(2)).powi(2),
            Kind::AtMost => 0.0,
            Kind::NotJudged => return None,
        };
        Some(3.0 * (2.0 * variance_of_one / ours.samples as f64).sqrt() + self.rounding)
    }

    fn relation(&self) -> &'static str {
        match self.kind {
            Kind::AtMost => "at most",
            Kind::ShareAtLeast => "at least",
            _ => "equal",
        }
    }

    fn verdict(&self, ours: Option<&Ours>) -> &'static str {
        let Some(ours) = ours else { return "not run" };
        let excess = match self.kind {
            Kind::AtMost => ours.value - self.value,
            Kind::ShareAtLeast => self.value - ours.value,
            _ => (ours.value - self.value).abs(),
        };
        match self.allowance(ours) {
            None => "not judged",
            Some(allowance) if excess <= allowance => "agrees",
            Some(_) => "differs",
        }
    }
}

pub(super) fn table(results: &Results) -> Result<Table> {
    let published: Published = toml::from_str(include_str!("../../../../data/published.toml"))
        .map_err(|cause| invalid!("{cause}").because(cause))?;
    let (claims, ours) = (published.claims(), ours::all(results, &published));
    Table::of(joined((&claims, |claim| &claim.key), (&ours, |ours| &ours.key)))
        .text("dataset", |(claim, _)| &claim.key[0])
        .text("compressor", |(claim, _)| &claim.key[1])
        .text("case", |(claim, _)| &claim.key[2])
        .text("measure", |(claim, _)| &claim.key[3])
        .number("published", |(claim, _)| claim.value)
        .number("ours", |&(_, ours)| Some(ours?.value))
        .number("allowance", |&(claim, ours)| claim.allowance(ours?))
        .text("verdict", |&(claim, ours)| claim.verdict(ours))
        .text("relation", |(claim, _)| claim.relation())
        .titled("published", "The paper's figures beside ours. They agree within three standard errors of their difference. One that depends on a machine, or on something that the paper does not state, is not judged. The net's weights, the compressors' versions and the CESM files are not the authors' own.")
}
