//! Lossy arrays in chunks: written, appended to and questioned through the library.

use std::ops::Range;
use std::path::Path;

use topiq::codec::{Bound, Positive, Registry};
use topiq::field::{Dtype, Field, Region, Shape, Source, Values};
use topiq::metadata::Metadata;
use topiq::propagate::Model;
use topiq::qoi::{Direct, Expression, Scope};
use topiq::query::{Question, Stored};
use topiq::store::{self, Array, NewArray, Outcome, Task, Threads, Workers};

use crate::common::{assert_holds, project, round_trip, singles};

fn temperature() -> Field {
    Source::parse(&project("data/cesm1_T.npy")).load().unwrap().field
}

/// A window of an array of these extents, whose first axis starts at `first`.
fn window_of(values: &Values, extents: &[usize], first: usize, window: &[Range<usize>]) -> Values {
    let shifted = |axis: usize, at: usize| at + if axis == 0 { first } else { 0 };
    let offsets = (0..extents.len()).fold(vec![0], |rows: Vec<usize>, axis| {
        let row = |row: usize| {
            window[axis].clone().map(move |at| row * extents[axis] + shifted(axis, at))
        };
        rows.into_iter().flat_map(row).collect()
    });
    Values::F32(offsets.into_iter().map(|at| values.get(at) as f32).collect())
}

fn with_workers<T>(field: &Field, first: usize, work: impl FnOnce(&Threads) -> T) -> T {
    let (values, shape) = (field.restored(), field.shape());
    work(&Threads {
        original: &|window| Ok(window_of(&values, shape.extents(), first, window)),
        decompressed: None,
        registry: &Registry::default(),
        progress: &|_, _, _| Ok(()),
    })
}

fn plan(extents: &[usize], chunk: &[usize], compressor: &str) -> NewArray {
    let mut plan = NewArray::new(
        extents,
        Dtype::F32,
        compressor,
        Bound::Absolute(Positive::new(0.1).unwrap()),
    );
    plan.chunk = Some(chunk.to_vec());
    plan
}

fn write(field: &Field, plan: &NewArray, folder: &Path) -> Array {
    with_workers(field, 0, |workers| plan.write(folder, workers)).unwrap()
}

fn whole(array: &Array) -> Values {
    let window: Vec<_> = array.extents().iter().map(|&extent| 0..extent).collect();
    array.read(&window, &Registry::default()).unwrap()
}

fn open(folder: &Path) -> Stored {
    Stored::from_array(Array::open(folder).unwrap(), &Registry::default())
}

fn truth(expression: &str, field: &Field, region: &Region) -> f64 {
    let expression = Expression::compile(expression, &Scope::default().field("x", field)).unwrap();
    Direct::new(&expression).value(&[field], region).unwrap()
}

/// The share of boxes whose 95% interval misses. None may pass its guarantee.
fn missed(expression: &str, field: &Field, stored: &Stored, extents: [usize; 3]) -> f64 {
    let question = Question::new(expression, &[("x", stored)]).unwrap().confidence(0.95).unwrap();
    let shape = field.shape();
    let misses = (0..200).filter(|number| {
        let range = |axis: usize| {
            let start = number * [7, 37, 101][axis] % (shape.extents()[axis] - extents[axis] + 1);
            start..start + extents[axis]
        };
        let region = Region::new(shape, &[range(0), range(1), range(2)]).unwrap();
        let (answer, truth) =
            (question.answer(&region).unwrap(), truth(expression, field, &region));
        let ([low, high], [least, most]) = (answer.interval.unwrap(), answer.guaranteed.unwrap());
        assert!(least <= truth && truth <= most);
        truth < low || truth > high
    });
    misses.count() as f64 / 200.0
}

#[test]
fn a_store_answers_as_its_decompressed_values_do_and_holds_across_edges() {
    let (folder, field) = (tempfile::tempdir().unwrap(), temperature());
    let array = write(&field, &plan(field.shape().extents(), &[8, 60, 100], "zfp"), folder.path());
    assert!(array.metadata_bytes() <= 4096.max(4 * field.shape().cells() as u64 / 1000) + 64);
    let decompressed = Field::new(field.shape(), whole(&array)).unwrap();
    assert_holds(&field, &decompressed, 0.1);

    let metadata = Metadata::from_bytes(&array.metadata().to_bytes()).unwrap();
    let (in_memory, on_disk) = (Stored::new(decompressed, metadata).unwrap(), open(folder.path()));
    let fields = [[("x", &in_memory)], [("x", &on_disk)]];
    for (expression, region) in [
        ("mean(x^2)", "6:10, 50:70, 90:110"),
        ("mean(diff(x, 1)^2)", "1+9, 55:65, 0:5+140:144"),
        ("count(x > 250) - mean(x[0])", "9, 58:62, :"),
        ("max(x)", "7:9, 59:61, 99:101"),
    ] {
        let [a, b] =
            fields.map(|field| Question::new(expression, &field).unwrap().ask(region).unwrap());
        assert_eq!(a, b, "{expression}");
    }
    let region = Region::parse(":, 50:70, 95:105", field.shape(), None).unwrap();
    for (expression, by) in [("mean(x)", &["1", "2"][..]), ("std(x)", &["0"])] {
        let [a, b] = fields
            .map(|field| Question::new(expression, &field).unwrap().map(by, &region).unwrap());
        assert!(a.arrays().eq(b.arrays()), "{expression}");
    }
    let [a, b] = [&in_memory, &on_disk].map(|stored| stored.members(&region, 3).unwrap().draw(1));
    assert!(a.values() == b.values());

    for (expression, extents) in [("mean(x)", [4, 20, 30]), ("mean(diff(x, 2)^2)", [1, 12, 40])] {
        let share = missed(expression, &field, &on_disk, extents);
        assert!((0.005..0.11).contains(&share), "{expression}: {share}");
    }
}

#[test]
fn a_question_reads_only_its_chunks_and_names_one_that_is_wrong() {
    let (folder, field) = (tempfile::tempdir().unwrap(), temperature());
    write(&field, &plan(field.shape().extents(), &[30, 64, 96], "zfp"), folder.path());
    let chunk = |key: &str| folder.path().join("c/0").join(key);
    std::fs::remove_file(chunk("0/1")).unwrap();
    std::fs::copy(chunk("1/1"), chunk("1/0")).unwrap();
    let mut bytes = std::fs::read(chunk("1/1")).unwrap();
    bytes[100] ^= 1;
    std::fs::write(chunk("1/1"), bytes).unwrap();

    let stored = open(folder.path());
    let question = Question::new("mean(x)", &[("x", &stored)]).unwrap();
    question.ask(":, 60:64, 90:96").unwrap();
    for (region, key, cause) in [
        (":, 0, 95:97", "c/0/0/1", "missing"),
        (":, 64, 0", "c/0/1/0", "not the chunk"),
        (":, 64, 96", "c/0/1/1", "checksum"),
    ] {
        let region = question.region(region).unwrap();
        for error in [
            question.answer(&region).err(),
            question.map(&["2"], &region).err(),
            stored.members(&region, 0).err(),
        ] {
            let error = error.unwrap().to_string();
            assert!(error.contains(key) && error.contains(cause), "{error}");
        }
    }
}

#[test]
fn appending_keeps_old_values_and_answers_across_the_seams() {
    let (folder, field) = (tempfile::tempdir().unwrap(), temperature());
    let &[steps, rows, columns] = field.shape().extents() else { panic!() };
    let mut array =
        write(&field, &plan(&[3, rows, columns], &[4, 48, columns], "sz3"), folder.path());
    for more in [2, 1, steps - 6] {
        let (before, first) = (whole(&array), array.extents()[0]);
        array = with_workers(&field, first, |workers| array.append(more, workers)).unwrap();
        assert!(whole(&array).as_bytes().starts_with(before.as_bytes()));
    }
    assert_holds(&field, &Field::new(field.shape(), whole(&array)).unwrap(), 0.1);
    let bytes = std::fs::read(folder.path().join("c/1/1/0")).unwrap();
    let chunk = store::decode_chunk(&bytes, array.chunk(), &Registry::default()).unwrap();
    assert!(chunk.as_bytes().starts_with(
        array.read(&[4..5, 48..49, 0..columns], &Registry::default()).unwrap().as_bytes()
    ));

    let stored = open(folder.path());
    for expression in ["mean(x)", "var(x)"] {
        let share = missed(expression, &field, &stored, [6, 10, 10]);
        assert!((0.005..0.11).contains(&share), "{expression}: {share}");
    }
    let question = Question::new("mean(x)", &[("x", &stored)]).unwrap();
    assert!(question.ask("2:4, 0:9, 0:9").unwrap().warnings.concat().contains("several appends"));
    assert!(question.ask("0:3, 0:9, 0:9").unwrap().warnings.is_empty());
    let member = stored.members(&Region::whole(field.shape()), 0).unwrap().draw(0);
    assert_holds(&field, &member, 0.2);
    let by_paper =
        Question::new("mean(x)", &[("x", &stored)]).unwrap().model(Model::Paper).ask(":");
    assert!(by_paper.unwrap_err().to_string().contains("appended"));
}

#[test]
fn time_means_hold_when_chunks_split_time() {
    let folder = tempfile::tempdir().unwrap();
    let field = Source::parse(&project("data/tas_monthly.nc:tas")).load().unwrap().field;
    let mut plan = plan(field.shape().extents(), &[4, 40, 50], "sz3");
    plan.bound = Bound::Absolute(Positive::new(0.2).unwrap());
    write(&field, &plan, folder.path());
    let stored = open(folder.path());
    let question = Question::new("mean(x)", &[("x", &stored)]).unwrap();
    let map = question.map(&["1", "2"], &Region::whole(field.shape())).unwrap();
    let ([low, high], cells) =
        (["low", "high"].map(|name| map.get(name).unwrap()), map.shape.cells());
    let truth = |cell: usize| {
        (0..12).map(|step| field.values().get(step * cells + cell)).sum::<f64>() / 12.0
    };
    let misses =
        (0..cells).filter(|&cell| !(low[cell]..=high[cell]).contains(&truth(cell))).count();
    assert!(misses as f64 <= 0.006 * cells as f64, "{misses} of {cells}");
}

#[test]
fn two_compressions_of_one_field_are_warned_of() {
    let (folder, field) = (tempfile::tempdir().unwrap(), temperature());
    let [a, b] = ["sz3", "zfp"].map(|name| {
        write(&field, &plan(&[2, 96, 144], &[2, 96, 144], name), &folder.path().join(name));
        open(&folder.path().join(name))
    });
    let warnings = |b| {
        Question::new("mean(a - b)", &[("a", &a), ("b", b)])
            .unwrap()
            .ask(":")
            .unwrap()
            .warnings
            .concat()
    };
    assert!(warnings(&b).contains("one original") && !warnings(&a).contains("one original"));
}

/// Workers that see each task and outcome only as bytes, and do all twice.
struct Remote<'a>(&'a Threads<'a>);

impl Workers for Remote<'_> {
    fn run(
        &self,
        task: &Task,
        take: &mut dyn FnMut(Outcome) -> topiq::Result<()>,
    ) -> topiq::Result<()> {
        let task = Task::from_bytes(&task.to_bytes())?;
        self.0.run(&task, &mut |_| Ok(()))?;
        self.0.run(&task, &mut |outcome| take(Outcome::from_bytes(&outcome.to_bytes())?))
    }
}

#[test]
fn masks_fill_values_and_thin_chunks_survive_any_workers() {
    let (folder, source) = (tempfile::tempdir().unwrap(), temperature());
    // The fill value lies among the valid ones, and one chunk is all masked.
    let value = |cell: usize| match cell % 100 {
        _ if cell < 100 * 50 => 0.0,
        0..7 => f64::NAN,
        7..20 => 0.0,
        _ => 1e-3 * (source.values().get(cell) - 200.0),
    };
    let (shape, values): (Shape, _) =
        ("5x101x100".parse().unwrap(), (0..50_500).map(|cell| value(cell) as f32));
    let field = Field::with_fill_values(shape, Values::F32(values.collect()), &[0.0]).unwrap();
    let mut plan = plan(shape.extents(), &[1, 50, 99], "sz3");
    plan.fill_values = vec![0.0];
    plan.bound = Bound::Absolute(Positive::new(0.03).unwrap());
    let [local, remote] = ["local", "remote"].map(|name| folder.path().join(name));
    let array = write(&field, &plan, &local);
    let again = with_workers(&field, 0, |workers| plan.write(&remote, &Remote(workers))).unwrap();
    assert!(array.metadata().to_bytes() == again.metadata().to_bytes());

    let restored = Field::with_fill_values(shape, whole(&again), &[0.0]).unwrap();
    assert_eq!(restored.masked(), field.masked());
    assert_holds(&field, &restored, 0.03);
    let (_, single) = round_trip(&field, "sz3", 1.0);
    let reread = Field::with_fill_values(shape, single.restored().into_owned(), &[0.0]).unwrap();
    assert_eq!(reread.masked(), field.masked());
    let (stored, all) = (open(&local), Region::whole(shape));
    let answer = Question::new("mean(x)", &[("x", &stored)]).unwrap().answer(&all).unwrap();
    assert_eq!(answer.value.unwrap() as f32, truth("mean(x)", &restored, &all) as f32);
    let [low, high] = answer.interval.unwrap();
    assert!((low..high).contains(&truth("mean(x)", &field, &all)));
}

#[test]
fn five_axes_are_read_back_by_any_window() {
    let (folder, field) = (tempfile::tempdir().unwrap(), temperature());
    let extents = [2, 3, 2, 40, 50];
    let workers = Threads {
        original: &|window| Ok(window_of(field.values(), &extents, 0, window)),
        decompressed: None,
        registry: &Registry::default(),
        progress: &|_, _, _| Ok(()),
    };
    let array = plan(&extents, &[1, 1, 2, 32, 50], "zfp").write(folder.path(), &workers).unwrap();
    let window = [0..2, 1..3, 1..2, 30..35, 7..9];
    let (read, original) = (
        array.read(&window, workers.registry).unwrap(),
        window_of(field.values(), &extents, 0, &window),
    );
    assert!(read.iter().zip(original.iter()).all(|(is, was)| (is - was).abs() <= 0.1));
}

#[test]
fn a_smooth_question_too_large_for_an_excerpt_is_added_up_chunk_by_chunk() {
    let (folder, step) = (tempfile::tempdir().unwrap(), temperature());
    let cells = step.shape().cells();
    let field = singles("80x192x288", |cell| {
        step.values().get(cell % cells) + 0.37 * (cell / cells) as f64
    });
    let array = write(&field, &plan(&[80, 192, 288], &[40, 96, 288], "zfp"), folder.path());
    let (stored, all) = (open(folder.path()), Region::whole(field.shape()));
    let answer = Question::new("mean(x^2)", &[("x", &stored)]).unwrap().answer(&all).unwrap();
    let value = truth("mean(x^2)", &Field::new(field.shape(), whole(&array)).unwrap(), &all);
    assert!((answer.value.unwrap() / value - 1.0).abs() < 1e-14);
    let [low, high] = answer.interval.unwrap();
    assert!((low..high).contains(&truth("mean(x^2)", &field, &all)) && high - low < 0.1);
}
