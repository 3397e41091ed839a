//! Compressing, profiling and querying from the command line.

use crate::common::{Dice, Sandbox, singles};

const COMPRESS: &str = "topiq compress T.npy --compressor sz3 --rel 1e-3 -o T.sz3";

fn with_compressed_field() -> Sandbox {
    let sandbox = Sandbox::new();
    sandbox.ok(&format!("cp $PROJECT/data/cesm1_T.npy T.npy; {COMPRESS}"));
    sandbox
}

#[test]
fn metadata_gives_the_error_and_a_compressed_file_the_value_too() {
    let sandbox = with_compressed_field();
    let ask = |more: &str| {
        sandbox.json(&format!(
            "topiq query 'mean(T)' --region 3:9,10:40,20:70 --json --field T={more}"
        ))
    };
    let bare = ask("T.sz3.topiq");
    assert!(bare["sigma"].as_f64().unwrap() > 0.0 && bare.get("value").is_none());
    // How many sigmas an interval reaches above its centre, which must be as far as below.
    let sigmas = |flags: &str| {
        let answer = ask(&format!("T.sz3 {flags}"));
        let [value, bias, sigma] =
            ["value", "bias", "sigma"].map(|key| answer[key].as_f64().unwrap());
        let [low, high] =
            [0, 1].map(|end| (answer["interval"][end].as_f64().unwrap() - (value - bias)) / sigma);
        assert!((low + high).abs() < 1e-3, "{answer}");
        high
    };
    assert!((sigmas("--model paper") - 2.9677).abs() < 1e-3);
    assert!((sigmas("--model paper --confidence 68.27%") - 1.0).abs() < 1e-3);
    // Ours has the tails that were measured, so no multiple is fixed.
    assert!(
        sigmas("--confidence 68.27%") < sigmas("--confidence 95%")
            && sigmas("--confidence 95%") < sigmas("")
    );
}

#[test]
fn profiling_any_decompressed_form_gives_the_metadata_that_compress_wrote() {
    let sandbox = with_compressed_field();
    let expected = sandbox.json("topiq query 'mean(T^2)' --field T=T.sz3 --json");
    for name in ["back.npy", "back.raw"] {
        sandbox.ok(&format!("topiq decompress T.sz3 -o {name}; topiq profile T.npy {name} -o {name}.topiq; cmp {name}.topiq T.sz3.topiq"));
        assert_eq!(
            sandbox.json(&format!("topiq query 'mean(T^2)' --field T={name} --json")),
            expected
        );
    }
}

#[test]
fn the_metadata_grid_can_be_chosen() {
    let sandbox = with_compressed_field();
    for (flag, block) in [("24", "24x24x24"), ("24^3", "24x24x24"), ("5,32,48", "5x32x48")] {
        assert!(sandbox.ok(&format!("{COMPRESS} --meta-block {flag}")).stdout.contains(block));
    }
    assert!(sandbox.ok(&format!("{COMPRESS} --slice 0:3")).stdout.contains("blocks of 1x"));
    sandbox.refuses(&format!("{COMPRESS} --meta-block 40x40x40"), &["larger than the field"]);
}

#[test]
fn metadata_of_other_data_is_refused() {
    let sandbox = with_compressed_field();
    sandbox.ok(
        "topiq compress T.npy --compressor sz3 --rel 2e-3 -o other; cp other.topiq T.sz3.topiq",
    );
    sandbox.refuses("topiq query 'mean(T)' --field T=T.sz3", &["belongs to other data"]);
    sandbox.refuses(
        "topiq query 'mean(T)' --field T=T.npy --metadata T=other.topiq",
        &["belongs to other data"],
    );
}

#[test]
fn a_region_list_gives_the_same_answers_however_it_was_saved() {
    let sandbox = with_compressed_field();
    let ask = |contents: &[u8]| {
        sandbox.write("les régions.txt", contents);
        sandbox
            .ok("topiq query 'mean(T)' --field T=T.sz3.topiq --regions 'les régions.txt' --json")
            .stdout
    };
    let clean = ask(b"0:3,5:9,7:30\n4,5,6\n");
    assert_eq!(clean.lines().count(), 2);
    let windows = "\u{feff}# boxes\r\n 0:3, 5:9, 7:30 \r\n\r\n\"4,5,6\"";
    let wide: Vec<u8> = windows.encode_utf16().flat_map(u16::to_le_bytes).collect();
    for contents in [windows.as_bytes(), &wide, b"0:3;5:9;7:30;\r4\t5\t6"] {
        assert_eq!(ask(contents), clean);
    }
    sandbox.write("bad.txt", "0:3\n0:31\n");
    sandbox.refuses(
        "topiq query 'mean(T)' --field T=T.sz3 --regions bad.txt",
        &["line 2", "30 cells"],
    );
}

#[test]
fn one_region_without_an_answer_costs_no_other() {
    let sandbox = Sandbox::new();
    sandbox.write("regions.txt", ":,0,1\n:,1,1\n");
    let outcome = sandbox.refuses("topiq query 'mean(x)' --field x=$PROJECT/tests/golden/v1/index.zfp --regions regions.txt --json", &["1 of 2"]);
    let lines: Vec<&str> = outcome.stdout.lines().collect();
    assert!(lines[0].contains("no valid cell") && lines[1].contains("interval"));
}

#[test]
fn a_users_net_and_weights_are_loaded_from_flags() {
    let sandbox = with_compressed_field();
    let ask = "topiq query 'f(T) + sum(T, w)' --field T=T.sz3 --region 0,0:3,0:4 --weights w=$PROJECT/tests/data/plain.h5[0] --net f=$PROJECT/tests/data/net.npz";
    assert!(sandbox.json(&format!("{ask}:tanh --json"))["sigma"].as_f64().unwrap() > 0.0);
    sandbox.refuses(ask, &["activation"]);
    sandbox.refuses(&format!("{ask}:relu --model paper"), &["relu"]);
}

#[test]
fn no_output_overwrites_an_input_under_any_name() {
    let sandbox = with_compressed_field();
    sandbox.ok("ln -s T.npy link.npy; cp T.npy x.topiq; cp T.sz3 kept");
    let scripts = [
        "compress T.npy -c zfp --rel 1e-3 -o ./link.npy",
        "compress x.topiq -c zfp --rel 1e-3 -o x",
        "decompress T.sz3 -o tmp/../T.sz3",
        "decompress T.sz3 -o T.sz3.topiq",
        "profile T.npy T.sz3 -o T.npy",
    ];
    for script in scripts {
        sandbox.refuses(&format!("topiq {script}"), &["would overwrite"]);
    }
    sandbox.ok("cmp T.npy $PROJECT/data/cesm1_T.npy; cmp T.sz3 kept");
}

#[test]
fn a_failed_write_leaves_the_earlier_files_whole() {
    let sandbox = with_compressed_field();
    let before = [sandbox.bytes("T.sz3"), sandbox.bytes("T.sz3.topiq")];
    sandbox.refuses(
        "trap '' XFSZ; ulimit -f 20; topiq compress T.npy -c zfp --rel 1e-5 -o T.sz3",
        &["cannot write T.sz3"],
    );
    assert_eq!([sandbox.bytes("T.sz3"), sandbox.bytes("T.sz3.topiq")], before);
    assert_eq!(sandbox.ok("ls -A").stdout.lines().count(), 4);
}

#[test]
fn every_command_has_an_example_and_is_completed() {
    let sandbox = Sandbox::new();
    let (help, completions) =
        (sandbox.ok("topiq --help").stdout, sandbox.ok("topiq completions bash").stdout);
    let listed = help
        .lines()
        .skip_while(|line| *line != "Commands:")
        .skip(1)
        .take_while(|line| !line.is_empty());
    let commands: Vec<&str> = listed
        .filter_map(|line| line.strip_prefix("  ")?.split(' ').next())
        .filter(|name| !["", "help"].contains(name))
        .collect();
    assert_eq!(commands.len(), 16);
    for command in commands {
        assert!(
            sandbox
                .ok(&format!("topiq {command} --help"))
                .stdout
                .contains(&format!("\n  topiq {command} ")),
            "{command}"
        );
        assert!(completions.contains(command));
    }
}

#[test]
fn what_would_be_ignored_on_a_stored_field_is_refused() {
    let sandbox = with_compressed_field();
    for (arguments, cause) in [
        ("query 'mean(T)' --field 'T=T.sz3[0]'", "cannot be sliced"),
        ("query 'mean(T)' --field T=T.sz3.topiq:tas", "no variables"),
        ("query 'mean(T)' --field T=T.sz3.topiq --metadata T=T.sz3.topiq", "itself metadata"),
        ("info T.sz3 --slice 0", "cannot be sliced"),
        ("profile T.npy 'T.sz3[0]' -o x.topiq", "cannot be sliced"),
    ] {
        sandbox.refuses(&format!("topiq {arguments}"), &[cause]);
    }
}

#[test]
fn counting_an_unmasked_field_gives_a_value_and_names_its_cells() {
    let answer = with_compressed_field()
        .json("topiq query 'count(T)' --field T=T.sz3 --region 0,0:3,0:4 --json");
    assert_eq!(
        (answer["value"].as_f64(), answer["cells"][0]["indices"].as_str()),
        (Some(12.0), Some("0:1,0:3,0:4"))
    );
}

#[test]
fn a_declared_fill_value_need_not_be_declared_again_to_query() {
    let (sandbox, mut dice) = (Sandbox::new(), Dice(2));
    let holes: Vec<bool> = (0..40_000).map(|_| dice.uniform() < 0.3).collect();
    for (name, value) in [("was.f32", 2.0), ("is.f32", 2.25)] {
        singles("200x200", |cell| if holes[cell] { -9999.0 } else { value })
            .save(&sandbox.path(name))
            .unwrap();
    }
    let answer = sandbox.json("topiq profile was.f32 is.f32 --shape 200x200 --fill-value -9999 -o is.f32.topiq; topiq query 'mean(x)' --field x=is.f32 --json");
    assert!(answer["value"] == 2.25 && answer["warnings"] == serde_json::json!([]), "{answer}");
    // The mask was not in the metadata, so it came from the values.
    let alone = sandbox.json("topiq query 'mean(x)' --field x=is.f32.topiq --json");
    assert!(alone["warnings"].to_string().contains("too intricate"), "{alone}");
}
