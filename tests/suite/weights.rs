//! Weighted sums from metadata alone.

use topiq::field::{Region, Source};
use topiq::metadata::Metadata;
use topiq::propagate::Refined;
use topiq::qoi::{Direct, Expression, Scope};

use crate::common::{COMPRESSORS, Dice, doubles, project, round_trip};
use crate::models::boxes;
use crate::trial::Trial;

#[test]
fn constant_weights_scale_an_answer_and_change_nothing_else() {
    let trial = Trial::new(0.4, None);
    let scope = Scope::default().profiled("x", &trial.metadata[0]);
    let scope = scope.weights("w", doubles("640x1", |_| -3.0));
    for (weighted, plain) in [
        ("mean(x^2, w)", "mean(x^2)"),
        ("sum((x > 2) * w) + sum(x)", "sum(x) - 3 * sum(x > 2)"),
        ("mean((x - mean(x, w))^2, w)", "mean((x - mean(x))^2)"),
    ] {
        for region in boxes([50, 70], 5) {
            let [weighted, plain] = [weighted, plain].map(|text| {
                let expression = Expression::compile(text, &scope).unwrap();
                Refined::new(&expression, &[&trial.metadata[0]]).unwrap().predict(&region).unwrap()
            });
            let differences =
                (weighted.sigma - plain.sigma).abs() + (weighted.bias - plain.bias).abs();
            assert!(differences < 1e-6 * plain.sigma, "{weighted:?} and {plain:?}");
        }
    }
}

#[test]
fn weighted_means_of_real_fields_hold_near_a_pole_in_a_basin_and_under_noisy_weights() {
    let mut dice = Dice(4);
    let place = |cell: usize| ((cell / 144) as f64, (cell % 144) as f64);
    let in_basin = |(row, column): (f64, f64)| (0.14 * row).sin() + (0.1 * column).cos() > 0.0;
    let all_weights = [
        ("area", doubles("96x1", |row| (std::f64::consts::PI * (row as f64 + 0.5) / 96.0).sin())),
        ("basin", doubles("96x144", |cell| f64::from(in_basin(place(cell))))),
        ("noise", doubles("96x144", |_| dice.uniform().powi(3))),
    ];
    let mut misses = [const { Vec::new() }; 3];
    for (name, compressor) in ["T", "CLOUD"].iter().flat_map(|name| COMPRESSORS.map(|c| (name, c)))
    {
        let source = Source::parse(&project(&format!("data/cesm1_{name}.npy")));
        let original = source.load().unwrap().field;
        let decompressed = round_trip(&original, compressor, 1e-3).1;
        let metadata = Metadata::profile(&original, &decompressed).unwrap();
        let polar = |step: usize| [step % 30..step % 30 + 1, 0..4, step..step + 6];
        let mut regions: Vec<Region> =
            (0..130).map(|step| Region::new(original.shape(), &polar(step)).unwrap()).collect();
        let sizes = [[1, 30, 30], [8, 12, 12]].repeat(200);
        regions.extend(sizes.iter().map(|size| dice.region(original.shape(), size)));
        for ((_, weights), misses) in all_weights.iter().zip(&mut misses) {
            let scope = Scope::default().profiled("x", &metadata).weights("w", weights.clone());
            let expression = Expression::compile("mean(x, w)", &scope).unwrap();
            let mut direct = Direct::new(&expression);
            let mut model = Refined::new(&expression, &[&metadata]).unwrap().prepared();
            for region in &regions {
                let values = [&original, &decompressed].map(|field| direct.value(&[field], region));
                // A region outside the basin has no mean.
                let ([Ok(was), Ok(is)], Ok(prediction)) = (values, model.predict(region)) else {
                    continue;
                };
                assert_eq!(prediction.warnings.iter().count(), 0, "{region}");
                misses.push([0.8, 0.997].map(|level| {
                    let [low, high] = prediction.error_interval(level).unwrap();
                    !(low..=high).contains(&(is - was))
                }));
            }
        }
    }
    for ((name, _), misses) in all_weights.iter().zip(misses) {
        let [often, seldom] = [0, 1].map(|at| {
            misses.iter().filter(|missed| missed[at]).count() as f64 / misses.len() as f64
        });
        assert!(
            misses.len() > 2000 && often > 0.08 && seldom <= 0.008,
            "{name}: of {}, {often} missed at 80% and {seldom} at 99.7%",
            misses.len()
        );
    }
}
