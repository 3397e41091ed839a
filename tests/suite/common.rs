//! Running the binary in a folder of its own, and making fields.

use std::collections::HashMap;
use std::fs;
use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use proptest::test_runner::{Config, RngSeed};
use serde_json::Value;
use topiq::codec::{Bound, Compressed, Positive, Registry};
use topiq::field::{Field, Region, Shape, Values};

pub const COMPRESSORS: [&str; 3] = ["sz3", "sperr", "zfp"];

/// One synthetic dataset, small enough to sweep in a moment.
pub const SMALL_DATASET: &str = r#"
[[dataset]]
name = "clouds"
shape = [96, 128]
block = [16, 16]
fields.C.synthetic = "cloud_fraction"
qois.mean_square_C = "mean(C^2)"
"#;

pub type Row = HashMap<String, String>;

pub fn project(path: &str) -> String {
    format!("{}/{path}", env!("CARGO_MANIFEST_DIR"))
}

/// A file of the real data beside the checkout, which only the project's developers have.
pub fn shared(path: &str) -> Option<String> {
    let path = project(&format!("../shared/{path}"));
    Path::new(&path)
        .exists()
        .then_some(path)
        .or_else(|| skip("the real data is not beside the checkout"))
}

/// Written past the test runner's capture, so that it is seen.
pub fn skip<T>(reason: &str) -> Option<T> {
    let line = format!("SKIPPED {}: {reason}\n", std::thread::current().name().unwrap_or(""));
    std::io::stderr().write_all(line.as_bytes()).unwrap();
    None
}

pub struct Sandbox(tempfile::TempDir);

pub struct Outcome {
    pub succeeded: bool,
    pub stdout: String,
    pub stderr: String,
}

impl Sandbox {
    pub fn new() -> Sandbox {
        let sandbox = Sandbox(tempfile::tempdir().unwrap());
        fs::create_dir(sandbox.path("tmp")).unwrap();
        sandbox
    }

    pub fn path(&self, name: &str) -> PathBuf {
        self.0.path().join(name)
    }

    pub fn write(&self, name: &str, contents: impl AsRef<[u8]>) {
        fs::create_dir_all(self.path(name).parent().unwrap()).unwrap();
        fs::write(self.path(name), contents).unwrap();
    }

    pub fn bytes(&self, name: &str) -> Vec<u8> {
        fs::read(self.path(name)).unwrap()
    }

    pub fn text(&self, name: &str) -> String {
        String::from_utf8(self.bytes(name)).unwrap()
    }

    pub fn csv(&self, name: &str) -> Vec<Row> {
        parse_csv(&self.text(name))
    }

    /// A shell that has `topiq` on its path, and `$PROJECT` set.
    pub fn shell(&self, script: &str) -> Command {
        let binaries = Path::new(env!("CARGO_BIN_EXE_topiq")).parent().unwrap();
        let mut command = Command::new("sh");
        command
            .args(["-ec", script])
            .current_dir(self.path(""))
            .env("TMPDIR", self.path("tmp"))
            .env("PROJECT", project(""));
        command.env("PATH", format!("{}:{}", binaries.display(), std::env::var("PATH").unwrap()));
        command
    }

    pub fn run(&self, script: &str) -> Outcome {
        let output = self.shell(script).output().unwrap();
        let [stdout, stderr] = [output.stdout, output.stderr]
            .map(|bytes| String::from_utf8_lossy(&bytes).into_owned());
        assert!(!stderr.contains("panicked"), "{script}\n{stderr}");
        Outcome { succeeded: output.status.success(), stdout, stderr }
    }

    pub fn ok(&self, script: &str) -> Outcome {
        let outcome = self.run(script);
        assert!(outcome.succeeded, "{script}\n{}\n{}", outcome.stdout, outcome.stderr);
        outcome
    }

    /// The last line of output, as JSON.
    pub fn json(&self, script: &str) -> Value {
        serde_json::from_str(self.ok(script).stdout.lines().next_back().unwrap()).unwrap()
    }

    /// Asserts that the script fails, and that its messages hold each of `causes`.
    pub fn refuses(&self, script: &str, causes: &[&str]) -> Outcome {
        let outcome = self.run(script);
        assert!(!outcome.succeeded, "{script} succeeded:\n{}", outcome.stdout);
        for cause in causes {
            assert!(
                outcome.stderr.contains(cause) || outcome.stdout.contains(cause),
                "{script} does not say `{cause}`:\n{}{}",
                outcome.stdout,
                outcome.stderr
            );
        }
        outcome
    }
}

pub fn parse_csv(text: &str) -> Vec<Row> {
    let mut is_quoted = false;
    let mut split = |text: &str, separator: char| -> Vec<String> {
        let ends = |next| {
            is_quoted ^= next == '"';
            next == separator && !is_quoted
        };
        text.split(ends).map(str::to_owned).collect()
    };
    let unquote = |cell: String| {
        cell.strip_prefix('"')
            .map_or(cell.clone(), |inner| inner[..inner.len() - 1].replace("\"\"", "\""))
    };
    let lines = split(text.replace("\r\n", "\n").trim_end(), '\n');
    let heading = split(&lines[0], ',');
    lines[1..]
        .iter()
        .map(|line| {
            heading.iter().cloned().zip(split(line, ',').into_iter().map(unquote)).collect()
        })
        .collect()
}

pub fn number(row: &Row, column: &str) -> f64 {
    row[column].parse().unwrap_or(f64::NAN)
}

pub fn shape(text: &str) -> Shape {
    text.parse().unwrap()
}

pub fn doubles(extents: &str, value: impl FnMut(usize) -> f64) -> Field {
    Field::new(shape(extents), Values::F64((0..shape(extents).cells()).map(value).collect()))
        .unwrap()
}

pub fn singles(extents: &str, mut value: impl FnMut(usize) -> f64) -> Field {
    Field::new(
        shape(extents),
        Values::F32((0..shape(extents).cells()).map(|cell| value(cell) as f32).collect()),
    )
    .unwrap()
}

/// Compresses and restores through the stored bytes, and asserts that the bound and the mask hold.
pub fn round_trip(field: &Field, compressor: &str, rel_bound: f64) -> (Compressed, Field) {
    let (registry, bound) =
        (Registry::default(), Bound::Relative(Positive::new(rel_bound).unwrap()));
    let bytes =
        Compressed::new(field, &registry.get(compressor).unwrap(), bound).unwrap().0.to_bytes();
    let compressed = Compressed::from_bytes(&bytes).unwrap();
    let restored = compressed.decompress(&registry).unwrap();
    assert_holds(field, &restored, rel_bound * field.range().map_or(0.0, |(min, max)| max - min));
    (compressed, restored)
}

pub fn assert_holds(original: &Field, restored: &Field, bound: f64) {
    assert_eq!(
        (original.shape(), original.dtype(), original.masked()),
        (restored.shape(), restored.dtype(), restored.masked())
    );
    let (stored_was, stored_is) = (original.restored(), restored.restored());
    for (cell, (was, is)) in original.values().iter().zip(restored.values().iter()).enumerate() {
        let is_same_hole =
            was.is_nan() && stored_was.get(cell).to_bits() == stored_is.get(cell).to_bits();
        assert!(
            is_same_hole || (is - was).abs() <= bound,
            "cell {cell} went from {was} to {is}, past {bound}"
        );
    }
}

/// A property test that tries the same cases on every run, and writes no file.
pub fn seeded_cases(cases: u32) -> Config {
    Config { cases, rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Config::default() }
}

/// Seeded numbers that owe nothing to the product's own generator.
pub struct Dice(pub u64);

impl Dice {
    pub fn uniform(&mut self) -> f64 {
        self.0 =
            self.0.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (self.0 >> 11) as f64 / (1u64 << 53) as f64
    }

    pub fn normal(&mut self) -> f64 {
        (0..12).map(|_| self.uniform()).sum::<f64>() - 6.0
    }

    pub fn region(&mut self, field: Shape, extents: &[usize]) -> Region {
        let starts = field
            .extents()
            .iter()
            .zip(extents)
            .map(|(length, extent)| (self.uniform() * (length - extent + 1) as f64) as usize);
        Region::new(
            field,
            &starts.zip(extents).map(|(start, extent)| start..start + extent).collect::<Vec<_>>(),
        )
        .unwrap()
    }
}

/// The mean and standard deviation of z-scores, and the share within three.
pub fn spread(zs: &[f64]) -> (f64, f64, f64) {
    let count = zs.len() as f64;
    let mean = zs.iter().sum::<f64>() / count;
    let deviation = (zs.iter().map(|z| (z - mean).powi(2)).sum::<f64>() / count).sqrt();
    (mean, deviation, zs.iter().filter(|z| z.abs() <= 3.0).count() as f64 / count)
}
