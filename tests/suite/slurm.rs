//! Submitting to an `sbatch` that records what it is given, and a job's limits.

use crate::common::{SMALL_DATASET, Sandbox};

/// As the real one, it prints nothing if told to be quiet.
const SBATCH: &str = r#"#!/bin/sh
n=1; [ ! -e script1 ] || n=2
printf '%s\n' "$@" > options$n; cat > script$n
for option; do case $option in --quiet | -Q* | -vQ) exit;; esac; done
echo "4$n$CLUSTER"
"#;

/// What `topiq` printed, and the options of the array and of the report.
fn submit(sandbox: &Sandbox, environment: &str, arguments: &str) -> (String, [Vec<String>; 2]) {
    sandbox.write("bin/sbatch", SBATCH);
    let header = "compressors = ['zfp']\nrel_bounds = [1e-2, 1e-3]\nregions = 20";
    sandbox.write("c.toml", format!("{header}{SMALL_DATASET}"));
    let script = format!(
        "chmod +x bin/sbatch; PATH=$PWD/bin:$PATH {environment} topiq sweep c.toml --skip-costly --slurm {arguments}"
    );
    let options = |name| sandbox.text(name).lines().map(str::to_owned).collect();
    (sandbox.ok(&script).stdout, ["options1", "options2"].map(options))
}

#[test]
fn a_quiet_throttled_array_on_another_cluster_gets_its_report_there() {
    let arguments = "--throttle 1 -- --quiet -Q -vQ --clusters=near,far";
    let (printed, [array, report]) = submit(&Sandbox::new(), "CLUSTER=';far'", arguments);
    assert!(printed.contains("job 41 on cluster far"), "{printed}");
    assert!(array.contains(&"--array=1-2%1".into()) && array.contains(&"-v".into()), "{array:?}");
    assert_eq!(report[report.len() - 2..], ["--dependency=afterany:41", "--clusters=far"]);
}

#[test]
fn a_shard_uses_every_cpu_that_it_has_on_its_node() {
    let sandbox = Sandbox::new();
    submit(&sandbox, "", "-- --exclusive");
    let shown =
        sandbox.ok("sed 's/exec/echo/' script1 | SLURM_CPUS_ON_NODE=48 SLURM_CPUS_PER_TASK=1 sh");
    assert!(shown.stdout.ends_with("--jobs 48\n"), "{}", shown.stdout);
}

#[test]
fn a_backslash_in_the_folder_never_reaches_slurm_and_the_logs_are_kept() {
    let sandbox = Sandbox::new();
    let (_, options) = submit(&sandbox, "", r"--out 'a\b%j'");
    assert!(options.iter().flatten().all(|option| !option.contains('\\')), "{options:?}");
    sandbox.ok("for task in 1 2; do SLURM_ARRAY_TASK_ID=$task sh script1; done; sh script2");
    assert!(sandbox.text(r"a\b%j/slurm/shard-2.log").contains("Shard 2/2 is done"));
    assert!(sandbox.path(r"a\b%j/report.html").exists());
}

#[test]
fn a_field_past_the_jobs_memory_is_refused() {
    let command =
        "truncate -s 400000000 x.f32; SLURM_MEM_PER_NODE=100 topiq info x.f32 --shape 10000x10000";
    Sandbox::new().refuses(command, &["memory", "104857600"]);
}
