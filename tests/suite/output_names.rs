//! An output's name never promises a format that the file is not in.

use crate::common::Sandbox;

#[test]
fn a_name_of_another_format_or_type_is_refused_and_nothing_is_written() {
    let sandbox = Sandbox::new();
    let compress = "topiq compress $PROJECT/tests/data/faults/x.npy -c zfp --abs 1e-3 -o";
    sandbox.ok(&format!("{compress} x.zfp; topiq decompress x.zfp -o x.npy"));
    let profile = "topiq profile $PROJECT/tests/data/faults/x.npy x.npy -o";
    for (command, extensions) in [
        (compress, "nc NC n5 h5 npy npz f32 gz"),
        ("topiq decompress x.zfp -o", "n5 h5 grib2 csv tif mat f64 sz3 topiq npy.gz"),
        (profile, "nc json npy zfp"),
    ] {
        for extension in extensions.split(' ') {
            sandbox.refuses(&format!("{command} y.{extension}"), &["cannot write"]);
        }
    }
    assert_eq!(sandbox.ok("find . -name 'y.*'").stdout, "");
    assert!(sandbox.ok(&format!("{compress} x.sz3")).stderr.contains("with zfp, not sz3"));
    sandbox.ok("topiq decompress x.zfp -o x.f32; topiq decompress x.zfp -o x.bin; cmp x.f32 x.bin");
}
