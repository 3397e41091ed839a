//! The paper's timing workload on synthetic data: random 200x200 regions of 1800x3600 fields, SZ3 at 1e-3.

use topiq::Result;
use topiq::codec::{Bound, Compressed, Positive, Registry};
use topiq::field::{Field, Region, Shape, Synthetic, Values};
use topiq::metadata::Metadata;
use topiq::qoi::{Expression, Scope};
use topiq::query::{Map, Question, Stored};

pub const QOIS: [(&str, &str); 4] = [
    ("mean_square", "mean(CLDTOT^2)"),
    ("weighted_sum", "sum(CLDTOT * CLDHGH)"),
    (
        "cloudy_ratio",
        "m = sigmoid(5 * (CLDTOT - 0.5)); sum(m * (FLUTC - FLUT)) / (sum(m) + 1e-6 * count())",
    ),
    ("net", "mlp(CLDTOT)"),
];
pub const SHAPE: [usize; 2] = [1800, 3600];
pub const SIDE: usize = 200;
pub const REL_BOUND: f64 = 1e-3;

pub struct Workload {
    pub originals: Vec<Field>,
    pub decompressed: Vec<Field>,
    /// On the default grid, and read back from its bytes.
    pub metadata: Vec<Metadata>,
    pub scope: Scope,
}

impl Workload {
    pub fn new() -> Result<Workload> {
        use Synthetic::*;
        let mut workload = Workload {
            originals: Vec::new(),
            decompressed: Vec::new(),
            metadata: Vec::new(),
            scope: Scope::default(),
        };
        for (name, kind) in [
            ("CLDTOT", CloudFraction),
            ("CLDHGH", HighCloudFraction),
            ("FLUT", AllSkyFlux),
            ("FLUTC", ClearSkyFlux),
        ] {
            let generated = kind.generate(Shape::new(&SHAPE)?, 0)?;
            // Held as a field read from a file is, in memory that may have huge pages.
            let mut values = Values::zeros(generated.dtype(), generated.values().len());
            values.as_bytes_mut().copy_from_slice(generated.values().as_bytes());
            let original = Field::new(generated.shape(), values)?;
            let (_, decompressed) = Compressed::new(
                &original,
                &Registry::default().get("sz3")?,
                Bound::Relative(Positive::new(REL_BOUND)?),
            )?;
            workload.metadata.push(Metadata::from_bytes(
                &Metadata::profile(&original, &decompressed)?.to_bytes(),
            )?);
            workload.scope = workload.scope.field(name, &original);
            workload.originals.push(original);
            workload.decompressed.push(decompressed);
        }
        Ok(workload)
    }

    pub fn compile(&self, text: &str) -> Result<Expression> {
        Expression::compile(text, &self.scope)
    }
}

/// Two years of a synthetic monthly field, for members and maps.
pub struct Series {
    pub original: Field,
    pub decompressed: Field,
    metadata: Vec<u8>,
}

impl Series {
    pub fn new() -> Result<Series> {
        let original = Synthetic::AllSkyFlux.generate("24x192x288".parse()?, 0)?;
        let (sz3, bound) =
            (Registry::default().get("sz3")?, Bound::Relative(Positive::new(REL_BOUND)?));
        let (_, decompressed) = Compressed::new(&original, &sz3, bound)?;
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
