//! The stored covariance of two fields' errors, in the paper's model. The data is synthetic.

use topiq::field::Field;
use topiq::metadata::{Metadata, Pair};
use topiq::propagate::Model;
use topiq::query::{Question, Stored};

use crate::common::{Dice, Sandbox, doubles, number, spread};

/// Two round trips whose errors are white, and correlated by 0.9.
fn related_trips() -> [[Field; 2]; 2] {
    let mut dice = Dice(1);
    let shared: Vec<f64> = (0..200 * 300).map(|_| dice.normal()).collect();
    [5.0, 8.0].map(|level| {
        let original = doubles("200x300", |cell| level + 0.1 * (cell as f64 / 50.0).sin());
        let error =
            |cell: usize, own: f64| 1e-3 * (0.9f64.sqrt() * shared[cell] + 0.1f64.sqrt() * own);
        let decompressed =
            doubles("200x300", |cell| original.values().get(cell) + error(cell, dice.normal()));
        [original, decompressed]
    })
}

#[test]
fn a_pair_calibrates_the_rules_that_take_related_errors_as_independent() {
    let trips = related_trips();
    let pair = Pair::profile(trips[0].each_ref(), trips[1].each_ref()).unwrap();
    let pair = Pair::from_bytes(&pair.to_bytes()).unwrap();
    assert!([1, 10, 400].iter().all(|&cells| (pair.correlation(cells) - 0.9).abs() < 0.04));
    let [x, y] = trips
        .each_ref()
        .map(|[was, is]| Stored::new(is.clone(), Metadata::profile(was, is).unwrap()).unwrap());
    let exact = trips
        .each_ref()
        .map(|[was, _]| Stored::new(was.clone(), Metadata::profile(was, was).unwrap()).unwrap());
    let mut dice = Dice(2);
    let regions: Vec<_> = (0..500).map(|_| dice.region(x.metadata().shape(), &[6, 6])).collect();
    for (text, without) in [
        ("mean(x - y)", 0.32),
        ("mean(y) + mean(x)", 1.38),
        ("sum(x * y)", 1.34),
        ("mean(x) / mean(y)", 0.44),
    ] {
        let ask = |[x, y]: [&Stored; 2], pair: Option<&Pair>| {
            let question = Question::new(text, &[("x", x), ("y", y)]).unwrap().model(Model::Paper);
            let question =
                pair.into_iter().fold(question, |question, pair| question.pair(pair).unwrap());
            question.answers(&regions).unwrap().map(Result::unwrap).collect::<Vec<_>>()
        };
        let truths = ask(exact.each_ref(), None);
        let [apart, together] = [None, Some(&pair)].map(|pair| {
            let answers = ask([&x, &y], pair).into_iter().zip(&truths);
            spread(
                &answers
                    .map(|(a, truth)| (a.value.unwrap() - truth.value.unwrap() - a.bias) / a.sigma)
                    .collect::<Vec<_>>(),
            )
            .1
        });
        assert!(
            (apart / without - 1.0).abs() < 0.15 && (together - 1.0).abs() < 0.15,
            "{text}: {apart:.2}, {together:.2}"
        );
    }
}

#[test]
fn the_command_stores_a_pair_and_refuses_it_for_other_fields() {
    let sandbox = Sandbox::new();
    for ([was, is], name) in related_trips().iter().zip(["x", "y"]) {
        was.save(&sandbox.path(&format!("{name}0.npy"))).unwrap();
        is.save(&sandbox.path(&format!("{name}.npy"))).unwrap();
        sandbox.ok(&format!("topiq profile {name}0.npy {name}.npy -o {name}.npy.topiq"));
    }
    sandbox.refuses("topiq pair y0.npy x.npy x0.npy y.npy -o xy.pair", &["not the original"]);
    sandbox.ok("topiq pair x0.npy x.npy y0.npy y.npy -o xy.pair; head -c 40 xy.pair > cut.pair");
    assert_eq!(sandbox.json("topiq info xy.pair --json")["kind"], "pair");
    sandbox.ok("topiq info xy.pair");
    let query = "topiq query 'mean(x - y)' --field x=x.npy.topiq --field y=y.npy.topiq --region 0:5,0:5 --json";
    let sigma = |flags: &str| {
        sandbox.json(&format!("{query} --model paper {flags}"))["sigma"].as_f64().unwrap()
    };
    assert!((sigma("--pair xy.pair") / sigma("") - 0.1f64.sqrt()).abs() < 0.05);
    sandbox.refuses(&format!("{query} --pair xy.pair"), &["only the `paper` model"]);
    sandbox.refuses(&format!("{query} --model paper --pair cut.pair"), &["damaged"]);
    sandbox.refuses(
        "topiq query 'mean(x)' --field x=x.npy --model paper --pair xy.pair",
        &["not of two fields"],
    );
}

#[test]
fn a_sweep_scores_the_chosen_pairs() {
    let sandbox = Sandbox::new();
    // One field twice has the same errors twice.
    let config = |pairs: &str| {
        let fields =
            "fields.A.sample = 'cesm1_T'\nfields.B.sample = 'cesm1_T'\nqois.both = 'mean(A + B)'";
        sandbox.write("c.toml", format!("compressors = ['sz3']\nrel_bounds = [1e-3]\nregions = 20\n[[dataset]]\nname = 'd'\nblock = [5, 16, 16]\npairs = {pairs}\n{fields}"));
    };
    config("[['A', 'C']]");
    sandbox.refuses("topiq sweep c.toml --out out", &["unknown field `C`"]);
    config("[['B', 'A']]");
    sandbox.ok("topiq sweep c.toml --out out");
    let rows = sandbox.csv("out/ablation.csv");
    let sigma_z =
        |mode: &str| number(rows.iter().find(|row| row["mode"] == mode).unwrap(), "sigma_z");
    assert!((sigma_z("full") / sigma_z("paired") - 2f64.sqrt()).abs() < 0.01);
}
