//! Fields with known errors, and the models' z-scores on them.

use topiq::field::{Field, Region};
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Prediction, Refined};
use topiq::qoi::{Direct, Expression, Scope};

use crate::common::{Dice, doubles, shape, spread};

pub const SIDE: usize = 640;
pub const TILE: usize = 16;

/// Two fields, `x` and `y`, and their metadata.
#[derive(Default)]
pub struct Trial {
    pub originals: Vec<Field>,
    pub decompressed: Vec<Field>,
    pub metadata: Vec<Metadata>,
}

#[derive(Clone, Copy)]
pub enum Mode {
    Paper,
    Refined,
    WithValues,
}

impl Trial {
    /// Errors are a bias, white noise, and `common` times noise that each tile shares.
    pub fn new(common: f64, block: Option<&str>) -> Trial {
        let (mut dice, extents) = (Dice(7), format!("{SIDE}x{SIDE}"));
        let mut trial = Trial::default();
        for wave in [0.011, 0.029] {
            let original = doubles(&extents, |cell| {
                2.0 + 0.4
                    * (wave * (cell / SIDE) as f64).sin()
                    * (wave * (cell % SIDE) as f64).cos()
                    + 0.03 * dice.normal()
            });
            let shared: Vec<f64> =
                (0..(SIDE / TILE).pow(2)).map(|_| common * dice.normal()).collect();
            let error =
                |cell: usize| 0.2 + shared[cell / SIDE / TILE * (SIDE / TILE) + cell % SIDE / TILE];
            let decompressed = doubles(&extents, |cell| {
                original.values().get(cell) + 1e-3 * (error(cell) + dice.normal())
            });
            trial.add(original, decompressed, block);
        }
        trial
    }

    pub fn add(&mut self, original: Field, decompressed: Field, block: Option<&str>) {
        self.metadata.push(
            Metadata::from_bytes(
                &Metadata::profile_on(&original, &decompressed, block.map(shape))
                    .unwrap()
                    .to_bytes(),
            )
            .unwrap(),
        );
        self.originals.push(original);
        self.decompressed.push(decompressed);
    }

    pub fn compile(&self, text: &str) -> Expression {
        let weights = doubles(&SIDE.to_string(), |cell| 1.0 + (cell % 5) as f64);
        Expression::compile(
            text,
            &Scope::default()
                .profiled("x", &self.metadata[0])
                .profiled("y", &self.metadata[1])
                .weights("w", weights),
        )
        .unwrap()
    }

    pub fn predict(&self, text: &str, mode: Mode, regions: &[Region]) -> Vec<Prediction> {
        let (expression, metadata, fields): (_, Vec<_>, Vec<_>) = (
            self.compile(text),
            self.metadata.iter().collect(),
            self.decompressed.iter().collect(),
        );
        let (mut paper, mut refined) =
            (Paper::new(&expression, &metadata), Refined::new(&expression, &metadata).unwrap());
        let predict = |region| match mode {
            Mode::Paper => paper.as_mut().unwrap().predict(region).unwrap(),
            Mode::Refined => refined.predict(region).unwrap(),
            Mode::WithValues => refined.predict_with_values(&fields, region).unwrap().1,
        };
        regions.iter().map(predict).collect()
    }

    /// The QoI's true error in each region.
    pub fn errors(&self, text: &str, regions: &[Region]) -> Vec<f64> {
        let expression = self.compile(text);
        let mut direct = Direct::new(&expression);
        let error = |region| {
            let [was, is] = [&self.originals, &self.decompressed]
                .map(|fields| direct.value(&fields.iter().collect::<Vec<_>>(), region).unwrap());
            is - was
        };
        regions.iter().map(error).collect()
    }

    pub fn z_scores(&self, text: &str, mode: Mode, regions: &[Region]) -> Vec<f64> {
        let z = |(error, prediction): (f64, Prediction)| {
            // As in a sweep, a region that is rightly given no error has no z.
            let is_exact = prediction.sigma == 0.0 && error == prediction.bias;
            (!is_exact).then(|| (error - prediction.bias) / prediction.sigma)
        };
        self.errors(text, regions)
            .into_iter()
            .zip(self.predict(text, mode, regions))
            .filter_map(z)
            .collect()
    }

    pub fn assert_calibrated(&self, text: &str, mode: Mode, regions: &[Region], tolerance: f64) {
        let (mu_z, sigma_z, _) = spread(&self.z_scores(text, mode, regions));
        assert!(
            mu_z.abs() < 0.2 && (sigma_z - 1.0).abs() < tolerance,
            "{text} on {}: mu_z {mu_z}, sigma_z {sigma_z}",
            regions[0]
        );
    }
}
