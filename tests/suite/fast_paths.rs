//! The models' fast paths give the answers of their general ones.

use topiq::Error;
use topiq::field::Region;
use topiq::metadata::Metadata;
use topiq::propagate::{Paper, Refined, Warning};
use topiq::qoi::{Expression, Scope};

use crate::common::{Dice, doubles, shape};
use crate::models::{CLOUDY, boxes};
use crate::trial::{Mode, SIDE, TILE, Trial};

/// Two fields whose errors have a ripple, and a pattern that links them.
fn masked(is_land: impl FnMut(usize) -> bool) -> Trial {
    let land: Vec<bool> = (0..SIDE * SIDE).map(is_land).collect();
    let (mut trial, mut dice) = (Trial::default(), Dice(6));
    for wave in [0.011, 0.029] {
        let original = doubles("640x640", |cell| match land[cell] {
            true => f64::NAN,
            false => 2.0 + 0.4 * (wave * (cell % SIDE + cell / SIDE) as f64).sin(),
        });
        let decompressed = doubles("640x640", |cell| {
            let shared = (cell % SIDE / TILE * 7 + cell / SIDE / TILE * 3) % 5;
            original.values().get(cell) + 1e-3 * ((cell % 4 + shared) as f64 + dice.normal())
        });
        trial.add(original, decompressed, None);
    }
    trial
}

/// A coast and some lakes are stored exactly, and speckle only as each block's share.
fn ocean(speckle: f64) -> Trial {
    let mut dice = Dice(5);
    masked(|cell| {
        let (row, column) = (cell / SIDE, cell % SIDE);
        row / 7 * 9 + column < 400
            || (row % 97, column % 89) == (5, 5)
            || column > 500 && dice.uniform() < speckle
    })
}

/// What became of the regions on which a prepared model was checked against the general one.
#[derive(Default)]
struct Compared {
    empty: usize,
    /// Refused alike for another reason, as where the weights add up to nothing.
    undefined: usize,
    with_estimated_mask: usize,
    /// The two paths add in different orders, so this is 0 if the fast one was never taken.
    rounded_apart: usize,
}

fn compare(trial: &Trial, expression: &Expression, regions: &[Region], case: &str) -> Compared {
    let metadata: Vec<&Metadata> = trial.metadata.iter().collect();
    let mut general = Refined::new(expression, &metadata).unwrap();
    let mut prepared = Refined::new(expression, &metadata).unwrap().prepared();
    let mut compared = Compared::default();
    for region in regions {
        match (prepared.predict(region), general.predict(region)) {
            (Ok(fast), Ok(plain)) => {
                let ends = [fast, plain].map(|found| found.interval(0.0, 0.997).unwrap());
                let differences =
                    [fast.sigma - plain.sigma, fast.bias - plain.bias, ends[0][1] - ends[1][1]];
                assert!(
                    differences.iter().all(|difference| difference.abs() <= 1e-6 * plain.sigma)
                        && fast.warnings == plain.warnings,
                    "{case} on {region}: {fast:?} and {plain:?}"
                );
                compared.rounded_apart += usize::from(differences != [0.0; 3]);
                compared.with_estimated_mask +=
                    usize::from(plain.warnings.contains(Warning::EstimatedMask));
            }
            (Err(Error::NoValidCell), Err(Error::NoValidCell)) => compared.empty += 1,
            (Err(fast), Err(plain)) if fast.to_string() == plain.to_string() => {
                compared.undefined += 1
            }
            differing => panic!("{case} on {region}: {differing:?}"),
        }
    }
    compared
}

#[test]
fn preparing_changes_no_answer() {
    // One pattern in both fields' errors brings the link between them into play.
    let mut trial = Trial::new(0.6, None);
    let echo = doubles("640x640", |cell| {
        trial.originals[1].values().get(cell) + trial.decompressed[0].values().get(cell)
            - trial.originals[0].values().get(cell)
    });
    trial.metadata[1] = Metadata::profile(&trial.originals[1], &echo).unwrap();
    let regions = [boxes([3, 5], 5), boxes([400, 600], 2)].concat();
    for text in ["mean(x^2)", CLOUDY, "mean(x - y)", "mean(x > 2)", "mean(1 / (x - 2.3))"] {
        let found = compare(&trial, &trial.compile(text), &regions, text);
        assert!(found.empty + found.undefined == 0 && found.rounded_apart > 0, "{text}");
    }
    let [difference, sum] = ["mean(x - y)", "mean(x + y)"]
        .map(|text| trial.predict(text, Mode::Refined, &boxes([50, 50], 1))[0].sigma);
    assert!(difference < 0.5 * sum);
}

#[test]
fn preparing_changes_no_answer_under_a_mask() {
    let regions = [boxes([3, 5], 40), boxes([50, 70], 30), boxes([400, 600], 2)].concat();
    for speckle in [0.0, 0.3] {
        let trial = ocean(speckle);
        for text in ["mean(x^2)", "sum(x * y)", "mean(x > 2)", "mean(1 / (x - 2.3))"] {
            let found = compare(&trial, &trial.compile(text), &regions, text);
            assert!(found.empty > 0 && found.undefined == 0 && found.rounded_apart > 0, "{text}");
            let answered = regions.len() - found.empty;
            assert_eq!(found.with_estimated_mask, if speckle > 0.0 { answered } else { 0 });
        }
    }
}

#[test]
fn preparing_changes_no_answer_with_weights() {
    let mut dice = Dice(8);
    let area = |row: usize| (0.0049 * (row as f64 + 0.5)).sin();
    let in_basin = |cell: usize| (cell / SIDE).abs_diff(300) + (cell % SIDE).abs_diff(400) < 250;
    let all_weights = [
        ("by row", doubles("640x1", area)),
        ("signed, by column", doubles("640", |column| (column % 5) as f64 - 1.3)),
        ("basin", doubles("640x640", |cell| f64::from(in_basin(cell)))),
        (
            "missing",
            doubles("640x640", |cell| if in_basin(cell) { area(cell / SIDE) } else { f64::NAN }),
        ),
        (
            "uneven",
            doubles("640x640", |cell| [1e9, 1.0, 1e-3, 0.0][cell / SIDE / 160] * dice.uniform()),
        ),
    ];
    let whole = vec![Region::whole(shape("640x640"))];
    let regions = [whole, boxes([1, 1], 10), boxes([3, 5], 20), boxes([50, 70], 20)].concat();
    for (number, trial) in [masked(|_| false), ocean(0.0), ocean(0.3)].iter().enumerate() {
        let scope =
            Scope::default().profiled("x", &trial.metadata[0]).profiled("y", &trial.metadata[1]);
        for (name, weights) in &all_weights {
            let scope = scope.clone().weights("w", weights.clone());
            for text in ["mean(x, w)", "sum(w * exp(x - y)) / sum(x * y)", "sum(x > 2, w)"] {
                let case = format!("{text} with mask {number} and weights {name}");
                let expression = Expression::compile(text, &scope).unwrap();
                let found = compare(trial, &expression, &regions, &case);
                // Missing weights leave an unweighted sum other cells, and so a pass of its own.
                let has_two_passes = *name == "missing" && text.contains('/');
                assert!(found.rounded_apart > 0 || has_two_passes, "{case}");
            }
        }
    }
}

#[test]
fn the_paper_model_tabulates_weights_without_changing_an_answer() {
    assert_eq!(compare_paper_with_weights(&Trial::new(0.1, None)), 0);
}

#[test]
fn the_paper_model_tabulates_weights_under_a_mask_too() {
    assert!((1..60).contains(&compare_paper_with_weights(&ocean(0.0))));
}

/// Returns how many regions had no valid cell.
fn compare_paper_with_weights(trial: &Trial) -> usize {
    let (metadata, mut dice, mut empty) = ([&trial.metadata[0]], Dice(5), 0);
    // Huge weights, ordinary ones and zeros, side by side.
    let size = |row: usize| [1e6, 1.0, 1.0, 0.0][row / 160];
    for weights in [
        doubles("640x640", |cell| size(cell / SIDE) * dice.uniform()),
        doubles("640x1", |row| size(row) * (row as f64).cos().abs()),
        doubles("640", |column| (column % 5) as f64),
    ] {
        let scope = Scope::default().profiled("x", metadata[0]).weights("w", weights);
        let expression = Expression::compile("sum(x^2, w)", &scope).unwrap();
        let mut used = Paper::new(&expression, &metadata).unwrap();
        (0..5).for_each(|_| _ = used.predict(&Region::whole(shape("640x640"))).unwrap());
        for region in [boxes([1, 1], 20), boxes([50, 70], 40)].concat() {
            let both = (
                used.predict(&region),
                Paper::new(&expression, &metadata).unwrap().predict(&region),
            );
            if let (Err(Error::NoValidCell), Err(Error::NoValidCell)) = both {
                empty += 1;
                continue;
            }
            let (fast, plain) = (both.0.unwrap(), both.1.unwrap());
            let agree = (fast.sigma - plain.sigma).abs() <= 1e-10 * plain.sigma
                && (fast.bias - plain.bias).abs() <= 1e-10 * plain.bias.abs();
            assert!(agree, "{region}: {fast:?} and {plain:?}");
        }
    }
    empty
}

#[test]
fn the_paper_model_keeps_each_sums_weights_under_its_own_mask() {
    let (masked, open) = (ocean(0.0), Trial::new(0.1, None));
    let metadata = [&masked.metadata[0], &open.metadata[1]];
    let scope = Scope::default().profiled("x", metadata[0]).profiled("y", metadata[1]);
    let scope = scope.weights("w", doubles("640x1", |row| row as f64));
    let whole = Region::whole(shape("640x640"));
    let settled = |text: &str| {
        let expression = Expression::compile(text, &scope).unwrap();
        let mut model = Paper::new(&expression, &metadata).unwrap();
        (0..8).map(|_| model.predict(&whole).unwrap().bias).last().unwrap()
    };
    let apart = settled("sum(x, w)") + settled("sum(y, w)");
    for text in ["sum(x, w) + sum(y, w)", "sum(y, w) + sum(x, w)"] {
        assert!((settled(text) / apart - 1.0).abs() < 1e-10, "{text}");
    }
}
