//! The list of a sweep's units, made after every input has been checked.

use std::collections::BTreeSet;
use std::fmt;
use std::str::FromStr;

use serde::{Deserialize, Serialize};

use super::config::{Config, Settings};
use super::dataset::Dataset;
use crate::codec::{Limit, Registry, Setting};
use crate::error::{Within, ensure, invalid};
use crate::evaluate::Size;
use crate::field::{Cuboid, Region, Shape};
use crate::metadata::Grid;
use crate::qoi::Scope;
use crate::support::files;
use crate::support::launcher;
use crate::{Error, Result};

/// All that a report needs besides the units' results. It names no path, so a folder can be moved.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Plan {
    pub topiq: String,
    pub config: String,
    pub settings: Settings,
    pub compare_with_paper: bool,
    pub tuned_for_blocks: Vec<String>,
    /// The compressor that BD-rates are against, if not the first.
    #[serde(default)]
    pub reference: Option<String>,
    pub compressors: Vec<String>,
    pub rel_bounds: Vec<f64>,
    pub datasets: Vec<DatasetSummary>,
    pub shards: usize,
    pub units: Vec<Planned>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct DatasetSummary {
    pub name: String,
    pub is_synthetic: bool,
    pub shape: Shape,
    pub block: Shape,
    pub fields: Vec<String>,
    pub field_bytes: Vec<usize>,
    pub qois: Vec<QoiSummary>,
}

#[derive(Clone, Debug, Serialize, Deserialize)]
pub(crate) struct QoiSummary {
    pub name: String,
    pub family: String,
    pub expression: String,
    /// The places, among the dataset's fields, of those that it reads.
    pub fields: Vec<usize>,
    /// The shape of its regions, if it gives its own.
    #[serde(default, skip_serializing_if = "Option::is_none")]
    pub region: Option<Shape>,
    /// A net, or weights shaped like a region, can be asked only at the block's size.
    pub is_block_only: bool,
    pub is_smooth: bool,
    /// The dataset's `pairs` that it reads, by their places among its own fields.
    #[serde(default, skip_serializing_if = "Vec::is_empty")]
    pub pairs: Vec<[usize; 2]>,
}

#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Planned {
    pub key: String,
    pub dataset: usize,
    pub compressor: String,
    #[serde(flatten)]
    pub told: Setting,
    /// Whether it is the compressor's unit at which maps and correlations are made.
    pub is_showcase: bool,
    /// From 1.
    pub shard: usize,
}

impl Planned {
    /// The bound as a share of the range, if that is what the unit was given.
    pub fn rel_bound(&self) -> Option<f64> {
        self.told.rel_bound()
    }

    /// What the compressor was told, as in `rel=1e-3` or `rate=8`.
    pub fn setting(&self) -> String {
        self.told.to_string()
    }
}

/// The `I/N` of `--shard`.
#[derive(Clone, Copy, Debug, PartialEq, Serialize, Deserialize)]
pub(crate) struct Shard {
    pub number: usize,
    pub count: usize,
}

impl Plan {
    /// Reads and checks every input, and passes any warnings about them to `warn`.
    pub fn new(
        config: &Config,
        registry: &Registry,
        shards: usize,
        warn: &dyn Fn(&str),
    ) -> Result<Plan> {
        let program = files::content_hash(&launcher::code()?)?;
        let identities = config
            .compressors
            .iter()
            .map(|name| registry.identity(name).within(format_args!("compressor `{name}`")));
        let identities: Vec<u64> = identities.collect::<Result<_>>()?;
        for name in &config.compressors {
            if let Some(program) = registry.missing_program(name) {
                warn(&format!(
                    "compressor `{name}`: there is no program `{program}`, so its rows will fail"
                ));
            }
        }
        let relative = config.limits.iter().filter(|limit| matches!(limit, Limit::Relative(_)));
        let rel_bounds = relative.map(|limit| limit.value().get()).collect();
        let (mut datasets, mut units) = (Vec::new(), Vec::new());
        for (number, dataset) in config.datasets.iter().enumerate() {
            datasets.push(
                DatasetSummary::of(dataset, warn)
                    .within(format_args!("dataset `{}`", dataset.name))?,
            );
            let contents: Vec<u64> = dataset
                .files()
                .iter()
                .map(|path| files::content_hash(path))
                .collect::<Result<_>>()?;
            for ((compressor, settings), identity) in config.runs.iter().zip(&identities) {
                let showcase = Plan::showcase_of(settings);
                for (place, setting) in settings.iter().enumerate() {
                    let is_showcase = Some(place) == showcase;
                    let inputs = serde_json::json!([
                        program,
                        dataset,
                        contents,
                        identity,
                        setting,
                        is_showcase,
                        config.settings
                    ]);
                    let key = format!("{:016x}", files::hash(inputs.to_string().as_bytes()));
                    units.push(Planned {
                        key,
                        dataset: number,
                        compressor: compressor.clone(),
                        told: setting.clone(),
                        is_showcase,
                        shard: 1,
                    });
                }
            }
        }
        deal(&mut units, &datasets, shards);
        Ok(Plan {
            topiq: env!("CARGO_PKG_VERSION").into(),
            config: config.name.clone(),
            settings: config.settings,
            compare_with_paper: config.compare_with_paper,
            tuned_for_blocks: config.tuned_for_blocks.clone(),
            reference: config.reference.clone(),
            compressors: config.compressors.clone(),
            rel_bounds,
            datasets,
            shards,
            units,
        })
    }

    /// The place of the bound nearest to the paper's 1e-3: a relative one if there is any.
    fn showcase_of(settings: &[Setting]) -> Option<usize> {
        let distances = settings.iter().enumerate().filter_map(|(place, setting)| {
            let distance = (setting.limit?.value().get() / 1e-3).ln().abs();
            Some((setting.rel_bound().is_none(), distance, place))
        });
        distances.min_by(|a, b| a.0.cmp(&b.0).then(a.1.total_cmp(&b.1))).map(|(.., place)| place)
    }

    pub fn has_same_work(&self, other: &Plan) -> bool {
        let [ours, theirs] =
            [self, other].map(|plan| plan.units.iter().map(|unit| (&unit.key, unit.shard)));
        ours.eq(theirs)
    }

    /// Whether every number in a stored plan points at something.
    pub fn is_consistent(&self) -> bool {
        let qois_fit = |dataset: &DatasetSummary| {
            dataset
                .qois
                .iter()
                .flat_map(|qoi| &qoi.fields)
                .all(|&field| field < dataset.fields.len())
        };
        self.units.iter().all(|unit| {
            unit.dataset < self.datasets.len()
                && unit.key.chars().all(|digit| digit.is_ascii_hexdigit())
        }) && self
            .datasets
            .iter()
            .all(|dataset| qois_fit(dataset) && dataset.fields.len() == dataset.field_bytes.len())
    }
}

/// Gives each unit, largest first, to the shard with the least so far. A dataset's units cost the same
/// by this measure, so they go round in turn, and each shard gets its share of every compressor and bound.
fn deal(units: &mut [Planned], datasets: &[DatasetSummary], shards: usize) {
    let mut order: Vec<&mut Planned> = units.iter_mut().collect();
    order.sort_by_key(|unit| std::cmp::Reverse(datasets[unit.dataset].cost()));
    let mut loads = vec![0; shards];
    for (turn, group) in order
        .chunk_by_mut(|a, b| (a.dataset, &a.compressor) == (b.dataset, &b.compressor))
        .enumerate()
    {
        // Tight bounds take longer, so every other compressor is dealt from the other end.
        if turn % 2 == 1 {
            group.reverse();
        }
        for unit in group {
            let lightest = (0..shards).min_by_key(|&shard| loads[shard]).unwrap_or(0);
            loads[lightest] += datasets[unit.dataset].cost();
            unit.shard = lightest + 1;
        }
    }
}

impl DatasetSummary {
    fn of(dataset: &Dataset, warn: &dyn Fn(&str)) -> Result<DatasetSummary> {
        let (mut scope, mut shapes, mut field_bytes) = (Scope::default(), Vec::new(), Vec::new());
        for (name, spec) in &dataset.fields {
            let (shape, bytes) = if let Some(shape) = spec.synthetic_shape(dataset) {
                scope = scope.declare(name, shape, (0.0, 1.0), false);
                (shape, shape.cells() * spec.dtype(dataset).size())
            } else {
                let loaded = dataset.load(name, spec)?;
                loaded.warnings.iter().for_each(|warning| {
                    warn(&format!("{}, field `{name}`: {warning}", dataset.name))
                });
                ensure!(
                    loaded.field.range().is_some(),
                    "field `{name}` has no valid cell: all of it is masked"
                );
                scope = scope.field(name, &loaded.field).coordinates(loaded.coordinates.as_ref());
                (loaded.field.shape(), loaded.field.byte_size())
            };
            shapes.push(shape);
            field_bytes.push(bytes);
            ensure!(
                shape == shapes[0],
                "field `{name}` is {shape}, and the first field is {}; put them in separate datasets",
                shapes[0]
            );
        }
        let shape = *shapes.first().ok_or_else(|| invalid!("it has no `fields`"))?;
        let block = shape.fit(dataset.block, "block")?;
        Grid::chosen(shape, block)?;
        dataset.picture.plane(shape)?;
        dataset.meta_block.map(|block| Grid::chosen(shape, block)).transpose()?;
        let region = |extents: Shape| Region::from_cuboid(shape, Cuboid::whole(extents));
        let fields: Vec<String> = dataset.fields.keys().cloned().collect();
        let qois =
            dataset.qois.iter().zip(dataset.compile(scope)?).map(|((name, qoi), expression)| {
                let place = format!("QoI `{name}`");
                let own =
                    qoi.region.map(|own| shape.fit(own, "region")).transpose().within(&place)?;
                expression.check_region(&region(own.unwrap_or(block))).within(&place)?;
                let fits = |size: Size| {
                    expression.check_region(&region(size.extents(block, shape))).is_ok()
                };
                let place_of =
                    |name: &String| expression.field_names().position(|read| read == name);
                let pairs =
                    dataset.pairs.iter().filter_map(|[a, b]| Some([place_of(a)?, place_of(b)?]));
                let pairs: BTreeSet<[usize; 2]> =
                    pairs.filter(|[a, b]| a != b).map(|[a, b]| [a.min(b), a.max(b)]).collect();
                Ok(QoiSummary {
                    pairs: pairs.into_iter().collect(),
                    name: name.clone(),
                    family: dataset.family(name).to_owned(),
                    expression: qoi.expression.clone(),
                    region: own,
                    fields: expression
                        .bind(fields.iter().map(String::as_str).zip(0..))?
                        .raw
                        .to_vec(),
                    is_block_only: !expression.nets.is_empty() || !Size::ALL.into_iter().all(fits),
                    is_smooth: expression.rough_operator().is_none(),
                })
            });
        let qois = qois.collect::<Result<_>>()?;
        Ok(DatasetSummary {
            name: dataset.name.clone(),
            is_synthetic: dataset.is_synthetic(),
            shape,
            block,
            fields,
            field_bytes,
            qois,
        })
    }

    /// The name as every table and figure shows it.
    pub fn label(&self) -> String {
        label(&self.name, self.is_synthetic)
    }

    pub fn cost(&self) -> u64 {
        self.field_bytes.iter().sum::<usize>() as u64
    }

    /// A worker holds every field twice, and a compressor needs up to four more copies of one.
    pub fn memory(&self) -> u64 {
        2 * self.cost()
            + 4 * self.field_bytes.iter().max().map_or(0, |&bytes| bytes as u64)
            + (64 << 20)
    }
}

pub(crate) fn label(name: &str, is_synthetic: bool) -> String {
    if is_synthetic && !name.to_lowercase().contains("synthetic") {
        format!("{name} (synthetic)")
    } else {
        name.to_owned()
    }
}

impl Shard {
    pub const WHOLE: Shard = Shard { number: 1, count: 1 };
    pub const MAX_COUNT: usize = 100_000;
}

impl FromStr for Shard {
    type Err = Error;

    /// Shard 0 is another name for shard N, so job arrays may count from either.
    fn from_str(text: &str) -> Result<Shard> {
        let numbers = text.split_once('/').and_then(|(number, count)| {
            Some((number.trim().parse().ok()?, count.trim().parse().ok()?))
        });
        match numbers {
            Some((number, count @ 1..=Shard::MAX_COUNT)) if number <= count => {
                Ok(Shard { number: if number == 0 { count } else { number }, count })
            }
            _ => Err(invalid!("`{text}` is not a shard such as 2/8, with I from 1 to N")),
        }
    }
}

impl fmt::Display for Shard {
    fn fmt(&self, formatter: &mut fmt::Formatter) -> fmt::Result {
        write!(formatter, "{}/{}", self.number, self.count)
    }
}
