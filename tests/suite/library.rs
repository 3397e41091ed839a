//! The library's front door: open, ask, and read the answer.

use topiq::Error;
use topiq::field::{Field, Region, Source};
use topiq::metadata::Metadata;
use topiq::propagate::{Model, Refined};
use topiq::qoi::{Expression, Scope};
use topiq::query::{Question, Stored};

use crate::common::{Dice, Sandbox, doubles, project, round_trip};

fn sample(name: &str) -> Field {
    Source::parse(&project(&format!("data/cesm1_{name}.npy"))).load().unwrap().field
}

fn stored(original: &Field, compressor: &str) -> Stored {
    let (_, decompressed) = round_trip(original, compressor, 1e-3);
    let metadata = Metadata::profile(original, &decompressed).unwrap();
    Stored::new(decompressed, metadata).unwrap()
}

#[test]
fn a_question_gives_what_the_command_prints() {
    let sandbox = Sandbox::new();
    sandbox.ok("topiq compress $PROJECT/data/tas_monthly.nc:tas -c sz3 --rel 1e-3 -o tas.sz3");
    for (file, model, has_value) in [
        ("tas.sz3", Model::Refined, true),
        ("tas.sz3", Model::Paper, true),
        ("tas.sz3.topiq", Model::Refined, false),
    ] {
        let region = if has_value { "month=7,lat=30:60" } else { ":" };
        let tas = Stored::open(sandbox.path(file)).unwrap();
        let question = Question::new("mean(T^2)", &[("T", &tas)]).unwrap();
        let answer = question.model(model).confidence(0.95).unwrap().ask(region).unwrap();
        assert_eq!(answer.interval.is_some(), has_value);
        let printed = sandbox.json(&format!(
            "topiq query 'mean(T^2)' --field T={file} --region {region} --model {model} --confidence 0.95 --json"
        ));
        assert_eq!(serde_json::json!(answer), printed);
    }
}

#[test]
fn fields_are_bound_by_name_and_the_slices_in_scope_order_agree() {
    let [t, cloud] = ["T", "CLOUD"].map(|name| stored(&sample(name), "zfp"));
    let small = doubles("4", |cell| cell as f64);
    let unread = Stored::from_metadata(Metadata::profile(&small, &small).unwrap());
    let (text, region) = ("sum(T * C) / (sum(C) + count())", "3:20,10:50,7:90");
    let ask =
        |fields: &[(&str, &Stored)]| Question::new(text, fields).unwrap().ask(region).unwrap();
    let answer = ask(&[("T", &t), ("C", &cloud)]);
    assert_eq!(answer, ask(&[("other", &unread), ("C", &cloud), ("T", &t)]));

    let scope = Scope::default().profiled("C", cloud.metadata()).profiled("T", t.metadata());
    let expression = Expression::compile(text, &scope).unwrap();
    let (value, prediction) = Refined::new(&expression, &[cloud.metadata(), t.metadata()])
        .unwrap()
        .predict_with_values(
            &[cloud.values().unwrap(), t.values().unwrap()],
            &Region::parse(region, expression.shape(), None).unwrap(),
        )
        .unwrap();
    assert_eq!(
        (answer.value, answer.bias, answer.sigma),
        (Some(value), prediction.bias, prediction.sigma)
    );

    let bare = Stored::from_metadata(Metadata::from_bytes(&cloud.metadata().to_bytes()).unwrap());
    let partial = ask(&[("T", &t), ("C", &bare)]);
    assert!(partial.value.is_none());
    assert!(partial.warnings.iter().any(|warning| warning.starts_with("`C` is only metadata")));
}

#[test]
fn values_in_memory_are_checked_against_their_metadata_and_get_their_mask_back() {
    let mut dice = Dice(1);
    let original = doubles("20x30", |cell| if cell < 60 { f64::NAN } else { dice.normal() });
    let rounded = |step: f64| {
        let value = |cell| (original.values().get(cell) / step).round() * step;
        doubles("20x30", |cell| if cell < 60 { 0.0 } else { value(cell) })
    };
    let metadata = || Metadata::profile(&original, &rounded(0.01)).unwrap();
    let refusal = |values: Field| Stored::new(values, metadata()).unwrap_err().to_string();
    assert!(refusal(rounded(0.02)).contains("same round trip"));
    assert!(refusal(doubles("30x20", |_| 0.0)).contains("30x20"));

    let x = Stored::new(rounded(0.01), metadata()).unwrap();
    let question = Question::new("sum(x) / count()", &[("x", &x)]).unwrap();
    let regions = [":", "0:2"].map(|text| question.region(text).unwrap());
    let answers: Vec<_> = question.answers(&regions).unwrap().collect();
    let [low, high] = answers[0].as_ref().unwrap().interval.unwrap();
    assert!((low..high).contains(&original.mean().unwrap()));
    assert!(matches!(answers[1], Err(Error::NoValidCell)));
    assert!(question.confidence(1.0).is_err());
}
