//! Values whose last bits another build of their decoder has changed.

use topiq::codec::{Bound, Compressed, Positive, Registry};
use topiq::field::Field;
use topiq::metadata::Metadata;
use topiq::query::{Question, Stored};

use crate::common::{Dice, Sandbox, doubles, round_trip, singles};

fn temperature(cell: usize) -> f64 {
    280.0 + 30.0 * (cell as f64 / 37.0).sin() + (cell as f64).sin()
}

fn changed(field: &Field, mut change: impl FnMut(usize, f64) -> f64) -> Field {
    let mut values = field.values().clone();
    (0..values.len()).for_each(|cell| values.set(cell, change(cell, field.values().get(cell))));
    Field::new(field.shape(), values).unwrap()
}

fn reopened(original: &Field, decompressed: &Field, values: Field) -> topiq::Result<Stored> {
    let bytes = Metadata::profile(original, decompressed).unwrap().to_bytes();
    Stored::new(values, Metadata::from_bytes(&bytes).unwrap())
}

#[test]
fn last_bits_are_allowed_for_and_anything_more_is_refused() {
    let masked = |cell| if cell % 200 < 9 { f64::NAN } else { temperature(cell) };
    // Doubles differ by up to four ulps everywhere, and singles by one in a hundredth of the cells.
    let cases = [
        (doubles("150x200", masked), 4.0 * 2f64.powi(-44), 1),
        (singles("150x200", masked), 2f64.powi(-15), 100),
    ];
    for (original, most, every) in cases {
        let (decompressed, mut dice) = (round_trip(&original, "sperr", 1e-3).1, Dice(1));
        let error = Metadata::profile(&original, &decompressed).unwrap().max_error();
        let other_build = changed(&decompressed, |cell, value| match cell % every {
            0 => value + most * (2.0 * dice.uniform() - 1.0),
            _ => value,
        });
        assert!(other_build.values().as_bytes() != decompressed.values().as_bytes());
        let stored = reopened(&original, &decompressed, other_build.clone()).unwrap();
        let slack = stored.metadata().max_error() - error;
        assert!(most <= slack && slack < 1e5 * most && slack < error, "{slack}");
        let question = Question::new("x[3,50]", &[("x", &stored)]).unwrap();
        let [low, high] =
            question.answer(&question.region(":").unwrap()).unwrap().guaranteed.unwrap();
        assert!(high - low > 2.0 * (error + most));

        let one_cell = |to: f64| {
            changed(&other_build, |cell, value| if cell == 777 { value + to } else { value })
        };
        let swapped = changed(&decompressed, |cell, value| match cell {
            777 => value + error,
            1033 => value - error,
            _ => value,
        });
        let trips = [("sperr", 1.01e-3), ("sz3", 1e-3)]
            .map(|(name, bound)| round_trip(&original, name, bound).1);
        let cells = [error, -0.3 * error, 1.0, 4096.0, f64::NAN].map(one_cell);
        for (case, values) in
            cells.into_iter().chain(trips).chain([swapped, original.clone()]).enumerate()
        {
            assert!(reopened(&original, &decompressed, values).is_err(), "case {case}");
        }
    }
}

#[test]
fn an_exact_round_trip_has_no_room_for_any_change() {
    let original = doubles("40x50", temperature);
    let values = changed(&original, |cell, value| if cell == 7 { value.next_up() } else { value });
    assert!(reopened(&original, &original, values).is_err());
}

/// The "decoder" copies a file, which is changed as another build would change its output.
#[test]
fn a_compressed_file_outlives_a_change_of_last_bits() {
    let sandbox = Sandbox::new();
    sandbox.write("copy.toml", "[external.copy]\ncompress = [\"cp\", \"{input}\", \"{output}\"]\ndecompress = [\"sh\", \"-c\", \"cp $0 $1\", \"@\", \"{output}\", \"{input}\"]\n".replace('@', sandbox.path("decoded.f64").to_str().unwrap()));
    let original = doubles("40x50", temperature);
    let decoded = changed(&original, |_, value| (value * 10.0).round() / 10.0);
    let decodes_to = |field: Field| field.save(&sandbox.path("decoded.f64")).unwrap();
    original.save(&sandbox.path("x.npy")).unwrap();
    decodes_to(decoded.clone());
    sandbox.ok("topiq compress x.npy -c copy --config copy.toml --abs 0.06 -o x.copy");
    let ask = "topiq query 'mean(x)' --field x=x.copy --config copy.toml --json";
    let before = sandbox.json(ask)["guaranteed"].clone();

    decodes_to(changed(&decoded, |_, value| value.next_up()));
    sandbox.ok("topiq decompress x.copy --config copy.toml -o y.npy");
    let after = sandbox.json(ask)["guaranteed"].clone();
    let wider = before[0].as_f64().unwrap() - after[0].as_f64().unwrap();
    assert!(0.0 < wider && wider < 1e-8, "{before} {after}");

    decodes_to(changed(&decoded, |cell, value| if cell == 7 { value + 0.01 } else { value }));
    sandbox.refuses("topiq decompress x.copy --config copy.toml -o y.npy", &["other values"]);
}

#[test]
fn the_same_build_has_no_slack() {
    let (registry, bound) = (Registry::default(), Bound::Absolute(Positive::new(0.1).unwrap()));
    let (compressed, _) =
        Compressed::new(&singles("40x50", temperature), &registry.get("sperr").unwrap(), bound)
            .unwrap();
    assert_eq!(compressed.decompress_with_slack(&registry).unwrap().1, 0.0);
}

#[test]
fn an_intricate_mask_is_kept_if_a_filter_has_hidden_it() {
    let mut dice = Dice(3);
    let original =
        singles("200x200", |cell| if dice.uniform() < 0.3 { f64::NAN } else { temperature(cell) });
    let filtered =
        changed(&original, |_, value| if value.is_nan() { 280.0 } else { value.round() });
    let stored = reopened(&original, &filtered, filtered.clone()).unwrap();
    assert_eq!(stored.values().unwrap().masked(), original.masked());
}
