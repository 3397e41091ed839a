//! The paper's timing workload on synthetic data: random 200x200 regions of 1800x3600 fields, SZ3 at 1e-3.

use std::f64::consts::PI;

use serde_json::Value;
use topiq::Result;
use topiq::advice::{Advice, Request};
use topiq::codec::{Bound, Compressed, Positive, Registry};
use topiq::field::{Field, Loaded, Region, Shape, Synthetic, Values};
use topiq::metadata::Metadata;
use topiq::qoi::{Expression, Scope};
use topiq::query::{Answer, Map, Question, Stored};

pub const QOIS: [(&str, &str); 4] = [
    ("mean_square", "mean(CLDTOT^2)"),
    ("weighted_sum", "sum(CLDTOT * CLDHGH)"),
    (
        "cloudy_ratio",
        "m = sigmoid(5 * (CLDTOT - 0.5)); sum(m * (FLUTC - FLUT)) / (sum(m) + 1e-6 * count())",
    ),
    ("net", "mlp(CLDTOT)"),
];
/// Of one field.
pub const SMOOTH: &str = "mean(CLDTOT^2)";
pub const THRESHOLD: &str = "count(CLDTOT > 0.5)";
pub const WEIGHTED: [(&str, &str); 2] =
    [("by_row", "mean(CLDTOT, by_row)"), ("by_cell", "mean(CLDTOT, by_cell)")];
pub const SHAPE: [usize; 2] = [1800, 3600];
pub const SIDE: usize = 200;
pub const REL_BOUND: f64 = 1e-3;

#[derive(Default)]
pub struct Workload {
    pub originals: Vec<Field>,
    pub decompressed: Vec<Field>,
    /// On the default grid, and read back from its bytes.
    pub metadata: Vec<Metadata>,
    pub scope: Scope,
}

/// Which of a field's cells hold NaN.
#[derive(Clone, Copy)]
pub enum Holes {
    None,
    One,
    /// Discs that cover a quarter of the field, as land would.
    Land,
}

impl Holes {
    pub const MASKS: [(&str, Holes); 2] = [("one_nan", Holes::One), ("land", Holes::Land)];

    fn has(self, [row, column]: [usize; 2]) -> bool {
        match self {
            Holes::None => false,
            Holes::One => [row, column] == SHAPE.map(|extent| extent / 2),
            Holes::Land => {
                row.abs_diff(900).pow(2) + (column % 1800).abs_diff(900).pow(2) < 500 * 500
            }
        }
    }
}

impl Workload {
    pub fn new() -> Result<Workload> {
        use Synthetic::*;
        Workload::of_one_field(Holes::None)?
            .with("CLDHGH", HighCloudFraction, Holes::None)?
            .with("FLUT", AllSkyFlux, Holes::None)?
            .with("FLUTC", ClearSkyFlux, Holes::None)
    }

    /// CLDTOT, with weights like the areas of a regular grid and like those of a curved one.
    pub fn of_one_field(holes: Holes) -> Result<Workload> {
        let area = |row: usize| (PI * (row as f64 + 0.5) / SHAPE[0] as f64).sin();
        let weights = |width: usize| {
            let weight =
                |cell: usize| area(cell / width) * (2.0 + (0.01 * (cell % width) as f64).cos());
            let values = Values::F64((0..SHAPE[0] * width).map(weight).collect());
            Field::new(Shape::new(&[SHAPE[0], width])?, values)
        };
        let scope =
            Scope::default().weights("by_row", weights(1)?).weights("by_cell", weights(SHAPE[1])?);
        Workload { scope, ..Workload::default() }.with("CLDTOT", Synthetic::CloudFraction, holes)
    }

    fn with(mut self, name: &str, kind: Synthetic, holes: Holes) -> Result<Workload> {
        let generated = kind.generate(Shape::new(&SHAPE)?, 0)?;
        // Held as a field read from a file is, in memory that may have huge pages.
        let mut values = Values::zeros(generated.dtype(), generated.values().len());
        values.as_bytes_mut().copy_from_slice(generated.values().as_bytes());
        let Values::F32(cells) = &mut values else {
            unreachable!("the workload is single precision")
        };
        let masked = (0..cells.len()).filter(|cell| holes.has([cell / SHAPE[1], cell % SHAPE[1]]));
        masked.for_each(|cell| cells[cell] = f32::NAN);
        let original = Field::new(generated.shape(), values)?;
        let decompressed = round_trip(&original)?;
        self.metadata
            .push(Metadata::from_bytes(&Metadata::profile(&original, &decompressed)?.to_bytes())?);
        self.scope = self.scope.field(name, &original);
        self.originals.push(original);
        self.decompressed.push(decompressed);
        Ok(self)
    }

    pub fn compile(&self, text: &str) -> Result<Expression> {
        Expression::compile(text, &self.scope)
    }
}

pub fn round_trip(original: &Field) -> Result<Field> {
    let (sz3, bound) =
        (Registry::default().get("sz3")?, Bound::Relative(Positive::new(REL_BOUND)?));
    Ok(Compressed::new(original, &sz3, bound)?.1)
}

/// The sum of so many counts, each with its own threshold.
pub fn counts(number: usize) -> String {
    let count = |step: usize| format!("count(CLDTOT > {})", (step as f64 + 0.5) / number as f64);
    (0..number).map(count).collect::<Vec<_>>().join(" + ")
}

/// SZ3's best bound for the mean square of a field, on regions of this shape.
pub fn advise(field: &Field, region: &str, tolerance: f64) -> Result<Value> {
    let fields = [("x".to_owned(), Loaded::new(field.clone(), None))];
    let request = Request::new(
        "mean(x^2)",
        &fields,
        Scope::default(),
        region.parse()?,
        Positive::new(tolerance)?,
    )?;
    Ok(Advice::seek(&request, &[Registry::default().get("sz3")?])?.to_json())
}

/// Two years of a synthetic monthly field, for first answers, members and maps.
pub struct Series {
    pub original: Field,
    pub decompressed: Field,
    metadata: Vec<u8>,
}

impl Series {
    pub fn new() -> Result<Series> {
        let original = Synthetic::AllSkyFlux.generate("24x192x288".parse()?, 0)?;
        let decompressed = round_trip(&original)?;
        Ok(Series {
            metadata: Metadata::profile(&original, &decompressed)?.to_bytes(),
            original,
            decompressed,
        })
    }

    /// With none of its error field worked out yet.
    pub fn open(&self) -> Result<Stored> {
        Stored::new(self.decompressed.clone(), Metadata::from_bytes(&self.metadata)?)
    }

    /// What a command does once it has decompressed the field.
    pub fn first_answer(&self, region: &str) -> Result<Answer> {
        Question::new("mean(x^2)", &[("x", &self.open()?)])?.ask(region)
    }

    pub fn time_mean(&self) -> Result<Map> {
        Question::new("mean(x)", &[("x", &self.open()?)])?
            .map(&["1", "2"], &Region::whole(self.original.shape()))
    }
}

/// The corners of squares that are spread over the field without pattern, from a fixed generator.
pub fn corners(side: usize, count: usize) -> Vec<[usize; 2]> {
    let mut state = 1u64;
    let mut below = |limit: usize| {
        state =
            state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 33) as usize % limit
    };
    (0..count).map(|_| SHAPE.map(|extent| below(extent - side + 1))).collect()
}

pub fn regions(side: usize, count: usize) -> Result<Vec<Region>> {
    let shape = Shape::new(&SHAPE)?;
    corners(side, count)
        .into_iter()
        .map(|corner| Region::new(shape, &corner.map(|start| start..start + side)))
        .collect()
}
