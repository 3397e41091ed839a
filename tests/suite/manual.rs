//! The manual's commands run, and its links lead somewhere.

use std::fs;
use std::path::Path;

use crate::common::{Sandbox, project};

/// Runs every `sh` block of a page in one folder, as in a checkout. `make run` is the sweep that it ends in.
pub fn run_page(page: &str) -> Sandbox {
    let (sandbox, text) = (Sandbox::new(), fs::read_to_string(project(page)).unwrap());
    sandbox.ok("for folder in data configs examples; do ln -s $PROJECT/$folder; done");
    let blocks: Vec<&str> =
        text.split("```sh\n").skip(1).map(|rest| rest.split("```").next().unwrap()).collect();
    assert!(!blocks.is_empty());
    for block in blocks {
        let stand_ins = "make() { command make -n -C $PROJECT $1; [ $1 != run ] || topiq sweep; }; cargo() { [ $1 = install ]; }";
        sandbox.ok(&format!("{stand_ins}\n{block}"));
    }
    sandbox
}

#[test]
fn the_readmes_commands_run_and_the_default_sweep_has_552_evaluations() {
    let scores = run_page("README.md").csv("topiq-out/default/calibration.csv");
    let blocks = || scores.iter().filter(|row| row["protocol"] == "blocks");
    assert_eq!(
        (blocks().count(), blocks().filter(|row| row["data"] == "real").count()),
        (552, 120)
    );
}

#[test]
fn the_tutorials_commands_run() {
    assert!(run_page("docs/tutorial.md").path("topiq-out/mine/report.html").exists());
}

#[test]
fn every_relative_link_leads_to_a_file() {
    let pages = fs::read_dir(project("docs")).unwrap().map(|entry| entry.unwrap().path());
    for page in pages.chain(["README.md", "data/README.md"].map(|page| project(page).into())) {
        let text = fs::read_to_string(&page).unwrap();
        for link in text
            .split("](")
            .skip(1)
            .filter_map(|rest| rest.split([')', '#']).next())
            .filter(|link| !link.contains("://"))
        {
            assert!(
                page.parent().unwrap().join(Path::new(link)).exists(),
                "{}: {link}",
                page.display()
            );
        }
    }
}
