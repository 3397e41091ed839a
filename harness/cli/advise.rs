//! `topiq advise`.

use clap::Args;

use super::console::{Console, Meter};
use super::flags::{self, Defined, Extras, Reading};
use crate::Result;
use crate::codec::{Positive, Registry};
use crate::error::ensure;
use crate::evaluate::{Advice, Candidate, Request};
use crate::field::{Loaded, Shape};
use crate::report::aligned;
use crate::support::text::{self, significant};

/// Find the compressor and bound with the best ratio that keep a QoI within a tolerance in 99.7% of regions
#[derive(Args)]
#[command(
    after_help = "Example:\n  topiq advise 'mean(T)' --field T=data/cesm1_T.npy --region-shape 4x32x32 --tolerance 0.01\n\nIt exits non-zero if no bound will do."
)]
pub(super) struct Advise {
    /// The QoI
    #[arg(allow_hyphen_values = true)]
    expression: String,
    /// An original field; may be repeated
    #[arg(long, value_name = "NAME=SOURCE", required = true, value_parser = flags::named)]
    field: Vec<(String, String)>,
    /// The shape of the regions that will be asked about
    #[arg(long, value_name = "SHAPE")]
    region_shape: Shape,
    /// The largest acceptable error of the QoI, in its own units
    #[arg(long, value_name = "T", allow_hyphen_values = true)]
    tolerance: Positive,
    /// The compressors to try [default: sz3,sperr,zfp]
    #[arg(long, value_name = "A,B", value_delimiter = ',')]
    compressor: Vec<String>,
    /// Print JSON
    #[arg(long)]
    json: bool,
    #[command(flatten)]
    extras: Extras,
    #[command(flatten)]
    defined: Defined,
    #[command(flatten)]
    reading: Reading,
}

impl Advise {
    pub fn run(self, registry: &Registry, console: &mut Console) -> Result<()> {
        let compressors = self.defined.registry(registry)?.chosen(&self.compressor)?;
        let load = |(name, text): &(String, String)| {
            Ok((name.clone(), flags::load(&self.reading.source(text))?))
        };
        let fields: Vec<(String, Loaded)> = self.field.iter().map(load).collect::<Result<_>>()?;
        let request = Request::new(
            &self.expression,
            &fields,
            self.extras.scope()?,
            self.region_shape,
            self.tolerance,
        )?;
        let meter = Meter::new();
        let progress = |done: usize, most: usize| {
            meter.show(
                done as u64,
                most as u64,
                format_args!("{done} of at most {most} round trips"),
            )
        };
        let advice = Advice::seek(&request.reporting_to(&progress), &compressors)?;
        meter.clear();
        let printed =
            console.line(if self.json { advice.to_json().to_string() } else { in_words(&advice) });
        let is_all_faulty = advice.candidates.iter().all(|candidate| candidate.is_faulty);
        ensure!(
            advice.choice().is_some() || !is_all_faulty,
            "no compressor worked, so nothing is known about the tolerance"
        );
        ensure!(
            advice.choice().is_some(),
            "no bound will do: loosen --tolerance, use larger regions, or store the data losslessly"
        );
        printed
    }
}

fn in_words(advice: &Advice) -> String {
    let mut lines = Vec::new();
    if let Some((compressor, setting)) = advice.choice() {
        let bounds = text::join(
            setting.abs_bounds.iter().map(|(field, bound)| format!("--abs {bound:e} for {field}")),
            ", ",
        );
        lines.push(format!(
            "Use {compressor} with {bounds}: ratio {}.\n",
            significant(setting.ratio, 4)
        ));
        let row = |candidate: &Candidate| {
            let setting = candidate.setting.as_ref()?;
            let (bound, coverage) = (
                format!("{:.3e}", setting.rel_bound),
                format!("{:.2}%", 100.0 * setting.checked_coverage),
            );
            Some(vec![
                candidate.compressor.clone(),
                bound,
                significant(setting.ratio, 4),
                coverage,
                candidate.round_trips.to_string(),
            ])
        };
        let heading = ["compressor", "rel_bound", "ratio", "within tolerance", "round trips"]
            .map(String::from)
            .to_vec();
        lines.push(aligned(
            &[heading]
                .into_iter()
                .chain(advice.candidates.iter().filter_map(row))
                .collect::<Vec<_>>(),
        ));
        lines.push(match advice.is_exhaustive {
            true => format!("Each was checked on all {} regions of this shape.", advice.regions),
            false => format!(
                "Each was checked on {} regions that the search did not use.",
                advice.regions
            ),
        });
    }
    if let Some((worst, gain)) = advice.worst_case.as_ref().zip(advice.gain()) {
        lines.push(format!("The worst-case pointwise bound, {:.3e} of the range, gives a ratio of {}, so the gain is {gain:.2} times.", worst.rel_bound, significant(worst.ratio, 4)));
    }
    lines.extend(advice.candidates.iter().filter_map(|candidate| {
        Some(format!("{}: {}", candidate.compressor, candidate.reason.as_ref()?))
    }));
    lines.join("\n")
}
