//! Where outputs go: nothing is lost, and failures are clean.

use std::process::Stdio;

use crate::plans::{INSTANCE, folder};

#[test]
fn a_path_that_cannot_be_written_is_bad_usage() {
    let folder = folder();
    for (path, phrase) in [
        ("missing/p.txt", "its folder does not exist"),
        (". --format txt", "it is a folder"),
        ("p.bin", "--format"),
        ("p.html", "guardpibt view"),
        ("./plan.npy", "it is an input"),
        ("bay.map --format txt", "it is an input"),
    ] {
        folder.expect(2, &format!("export plan.npy {INSTANCE} -o {path}")).says(&[phrase]);
    }
    assert_eq!(std::fs::read_dir(folder.path("")).unwrap().count(), 4);
}

#[test]
fn a_closed_pipe_is_no_error() {
    let (reader, writer) = std::io::pipe().unwrap();
    drop(reader);
    let folder = folder();
    let mut command = folder.command(&format!("export plan.npy {INSTANCE} --format txt -o -"));
    let output = command.stdout(Stdio::from(writer)).output().unwrap();
    assert_eq!((output.status.code(), output.stderr), (Some(0), vec![]));
}

#[test]
#[cfg(target_os = "linux")]
fn a_full_disk_is_a_clean_error() {
    folder().expect(3, &format!("export plan.npy {INSTANCE} --format txt -o /dev/full")).says(&["No space left"]);
}

#[test]
#[cfg(unix)]
fn a_link_and_its_targets_permissions_are_kept() {
    use std::os::unix::fs::PermissionsExt;
    let folder = folder();
    folder.write("real.txt", "old");
    std::fs::set_permissions(folder.path("real.txt"), std::fs::Permissions::from_mode(0o640)).unwrap();
    std::os::unix::fs::symlink("real.txt", folder.path("link.txt")).unwrap();
    folder.expect(0, &format!("export plan.npy {INSTANCE} -o link.txt"));
    assert!(folder.path("link.txt").is_symlink() && folder.text("real.txt").starts_with("agents=3"));
    assert_eq!(folder.path("real.txt").metadata().unwrap().permissions().mode() & 0o777, 0o640);
}

#[test]
#[cfg(unix)]
fn a_plan_can_come_through_a_pipe() {
    let folder = folder();
    for format in ["gplan", "npy", "txt"] {
        let mut export = folder.command(&format!("export plan.npy {INSTANCE} --format {format} -o -"));
        let mut export = export.stdout(Stdio::piped()).spawn().unwrap();
        let audit =
            folder.command(&format!("audit /dev/stdin {INSTANCE}")).stdin(export.stdout.take().unwrap()).output();
        assert!(export.wait().unwrap().success() && audit.unwrap().status.success(), "{format}");
    }
}
