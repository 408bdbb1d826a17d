//! `guardpibt batch` on this machine. Shell scripts stand in for lacam; `scripts/test-slurm` tests a real Slurm.

use std::os::unix::fs::PermissionsExt;
use std::path::Path;
use std::process::{Child, Command, Stdio};
use std::time::{Duration, Instant};

use serde_json::Value;

use crate::common::Folder;

/// The part of a peer that solves [`corridor`].
const SOLVE: &str = r"printf 'solved=1\nsoc_lb=2\ncomp_time=250\nsolution=\n0:(0,0),\n1:(1,0),\n2:(2,0),\n' >plan.txt";

fn rows(folder: &Folder) -> Vec<Value> {
    folder.text("out/results.jsonl").lines().map(|line| serde_json::from_str(line).unwrap()).collect()
}

fn column(folder: &Folder, name: &str) -> Vec<String> {
    let mut table = csv::Reader::from_path(folder.path("out/results.csv")).unwrap();
    let index = table.headers().unwrap().iter().position(|heading| heading == name).unwrap();
    table.records().map(|record| record.unwrap()[index].into()).collect()
}

fn write_script(folder: &Folder, name: &str, script: &str) {
    folder.write(name, format!("#!/bin/sh\n{script}\n"));
    std::fs::set_permissions(folder.path(name), PermissionsExt::from_mode(0o755)).unwrap();
}

/// A folder whose jobs.toml has one agent cross a corridor, with each of these scripts as a peer and a variant.
/// A script runs in its job's folder, three below the test's.
fn corridor(more: &str, peers: &[(&str, &str)]) -> Folder {
    let folder = Folder::new();
    folder.instance("corridor", &["..."], &[[0, 0, 2, 0]]);
    let mut file =
        format!("maps = [{{ map = 'corridor.map', scenarios = ['corridor.scen'] }}]\nsettings.moves = 4\n{more}\n");
    for (name, script) in peers {
        write_script(&folder, name, script);
        file += &format!("peers.{name} = '{name}'\nvariants.{name}.peer = '{name}'\n");
    }
    folder.write("jobs.toml", file);
    folder
}

fn start(folder: &Folder, arguments: &str) -> Child {
    folder.command(arguments).stdout(Stdio::null()).stderr(Stdio::null()).spawn().unwrap()
}

fn await_file(path: &Path) {
    let deadline = Instant::now() + Duration::from_secs(60);
    while !path.exists() {
        assert!(Instant::now() < deadline, "{} never appeared", path.display());
        std::thread::sleep(Duration::from_millis(5));
    }
}

fn signal(child: &Child, signal: i32) {
    // SAFETY: no memory is involved, and the child has not been reaped.
    assert_eq!(unsafe { libc::kill(child.id() as i32, signal) }, 0);
}

#[test]
fn a_sweep_gives_what_solve_gives_and_runs_only_what_is_new() {
    let folder = Folder::new();
    let file = |seeds: &str| {
        let head = format!("scenes = ['forest-2d']\nagents = [10, 20]\nseeds = {seeds}\nplans = 'gplan'\n");
        head + "[limits]\ncores = 1\nseconds = 60\n[variants]\n'=z<&>|' = { moves = 4 }\nshort = { max_steps = 2, refine = false }\n"
    };
    folder.write("jobs.toml", file("[1]"));
    folder.expect(1, "batch jobs.toml -o out").says(&["2 of 4 jobs solved", "4 ran here"]);
    assert_eq!(column(&folder, "variant"), ["'=z<&>|", "short", "'=z<&>|", "short"]);
    assert_eq!(column(&folder, "outcome"), ["solved", "step_limit", "solved", "step_limit"]);
    let first = rows(&folder);
    let alone = folder.expect(0, "solve --scene forest-2d -N 20 -s 1 --moves 4 --json").json();
    assert_eq!((&first[2]["metrics"]["soc"], &first[2]["metrics"]["threads"]), (&alone["soc"], &1.into()));
    folder.expect(0, &format!("audit out/{}", first[2]["plan"].as_str().unwrap()));

    folder.write("jobs.toml", file("[1, 2]"));
    folder.expect(1, "batch jobs.toml -o out -j 2").says(&["4 of 8 jobs solved", "4 ran here"]);
    assert_eq!(rows(&folder)[..2], first[..2]);
    folder.write(&format!("out/jobs/{}/result.json", first[0]["job"].as_str().unwrap()), "{\"job\":");
    folder.expect(1, "batch work out").says(&["1 ran here"]);
    folder.expect(0, "batch report out").says(&[r"=z\<\&\>\|", "2/2", "0/2", "±"]);
    folder.expect(0, "batch report out --against =z<&>|").says(&["cost over", "1.000"]);
    folder.expect(2, "batch report out --against long").says(&["no variant \"long\"", "short"]);
    for plot in ["time", "cost", "success", "comparison"] {
        assert!(folder.text(&format!("out/{plot}.svg")).contains(">=z&lt;&amp;&gt;|</text>"));
    }
    folder.write("jobs.toml", file("[2]"));
    folder.expect(1, "batch jobs.toml -o out").says(&["0 ran here", "4 earlier results"]);
}

#[test]
fn an_edited_map_runs_again_and_a_moved_one_does_not() {
    let folder = corridor("", &[]);
    folder.expect(0, "batch jobs.toml -o out");
    std::fs::create_dir(folder.path("moved")).unwrap();
    for name in ["jobs.toml", "corridor.map", "corridor.scen"] {
        folder.write(&format!("moved/{name}"), folder.bytes(name));
    }
    folder.instance("corridor", &[".@."], &[[0, 0, 2, 0]]);
    folder.expect(0, "batch moved/jobs.toml -o out").says(&["0 ran here"]);
    folder.expect(0, "batch jobs.toml -o out --data moved").says(&["0 ran here"]);
    folder.expect(2, "batch jobs.toml -o out --data absent").says(&["cannot read", "absent/corridor.map"]);
    folder.expect(1, "batch jobs.toml -o out").says(&["unreachable", "1 ran here"]);
}

#[test]
fn mistakes_are_named_before_anything_is_written() {
    let folder = corridor("", &[("peer", "")]);
    let cases = [
        ("sedes = [1]", "line 2: unknown field `sedes`"),
        ("seeds = [1", "line 2"),
        ("seeds = [-1]", "line 2"),
        ("seeds = []", "`seeds` is empty"),
        ("agents = [10, 0]", "at least 1"),
        ("maps = ['gone.map']", "cannot read"),
        ("maps = [{ map = 'corridor.map', scen = 'x' }]", "a map is a path"),
        ("agents = [5]\nmaps = [{ map = 'corridor.map', scenarios = ['corridor.scen'] }]", "corridor.scen"),
        ("limits.seconds = nan", "the limit seconds"),
        ("limits.cores = 0", "the limit cores"),
        ("plans = 'png'", "plan's format"),
        ("plans = '../x'", "not an extension"),
        ("settings.ordre = 'paper'", "'--order'"),
        ("settings.top-k = 9", "from 1 to 4"),
        ("settings.weights = 'corridor.map'", "safetensors"),
        ("settings.seed = 3", "`seeds`"),
        ("settings.moves = [4, 8]", "a variant of each"),
        ("settings.moves = 26", "does not fit a 2D map"),
        ("[variants]\ngood = {}\nbad = { order = 'best' }", "bad: invalid value 'best'"),
        ("[[matrix]]\nvariants = ['gone']", "no variant \"gone\""),
        ("[[matrix]]\n[[matrix]]\nsettings.moves = 4", "different settings"),
        ("variants.x.peer = 'lacam'", "--peer lacam=PATH"),
        ("variants.x.peer = 'p'\npeers.p = 'corridor.map'", "not executable"),
        ("variants.x.peer = 'p'\npeers.p = 'peer'", "moves = 4"),
        ("slurm.partition = \"a\\nrm x\"", "control character"),
        ("slurm.options = ['--array=1-9']", "own to set"),
    ];
    for (lines, complaint) in cases {
        folder.write("jobs.toml", format!("scenes = ['maze-2d']\n{lines}\n"));
        folder.expect(2, "batch jobs.toml -o out").says(&["jobs.toml", complaint]);
        assert!(!folder.path("out").exists());
    }
    folder.write("jobs.toml", "scenes = ['maze-2d']");
    folder.expect(2, "batch jobs.toml -o .").says(&["other files"]);
    folder.expect(2, "batch report .").says(&["not a batch folder"]);
}

#[test]
fn one_failure_costs_one_row() {
    let peers = [
        ("crash", "echo out of luck >&2; kill -KILL $$"),
        ("hang", "exec sleep 60"),
        ("jump", r"printf 'solved=1\nsolution=\n0:(0,0),\n1:(2,0),\n' >plan.txt"),
        ("silent", ""),
        ("beaten", "echo solved=0 >plan.txt"),
        ("honest", SOLVE),
    ];
    let folder = corridor("limits.seconds = 1", &peers);
    folder.expect(1, "batch jobs.toml -o out").says(&["out of luck", "fails the audit"]);
    assert_eq!(column(&folder, "outcome"), ["failed", "over_time", "failed", "failed", "unsolved", "solved"]);
    assert_eq!([&column(&folder, "soc")[5], &column(&folder, "solver_seconds")[5]], ["2.0", "0.25"]);
    folder.expect(1, "batch jobs.toml -o out").says(&["0 ran here"]);
    folder.expect(1, "batch jobs.toml -o out --retry-failed -j 4").says(&["4 ran here"]);
}

#[test]
fn a_peers_failure_shows_its_cause() {
    let peers = [
        ("usage", "printf 'Unknown argument: --fast\\nUsage: main\\n-m a\\n-i b\\n-o c\\n' >&2; exit 1"),
        ("chatty", "echo out of nodes >&2; seq 9; exit 1"),
        ("plain", "echo file is not found; exit 1"),
        ("meek", "echo invalid N >&2"),
    ];
    let folder = corridor("", &peers);
    folder.expect(1, "batch jobs.toml -o out");
    let causes = [
        "Unknown argument: --fast (exit status: 1)",
        "out of nodes (exit status: 1)",
        "file is not found (exit status: 1)",
        "the peer wrote no plan.txt: invalid N",
    ];
    assert_eq!(column(&folder, "reason"), causes);
    folder.expect(0, "batch report out").says(&causes);
    assert!(
        folder.text(&format!("out/jobs/{}/log.txt", column(&folder, "job")[1])).starts_with("out of nodes\n1\n2\n")
    );
}

#[test]
#[cfg(target_os = "linux")]
fn a_job_is_killed_at_its_memory_limit() {
    let hog = "exec awk 'BEGIN { s = \"x\"; for (i = 0; i < 27; i++) s = s s; while (1) {} }'";
    let folder = corridor("limits = { seconds = 30, memory_gib = 0.05 }", &[("hog", hog)]);
    folder.expect(1, "batch jobs.toml -o out");
    assert_eq!(column(&folder, "outcome"), ["over_memory"]);
}

#[test]
fn two_workers_share_the_jobs_and_repeat_none() {
    // No job ends until two have begun, so both workers take part.
    let script =
        format!("echo $PPID >>../../../begun; until [ $(wc -l <../../../begun) -gt 1 ]; do sleep 0.02; done; {SOLVE}");
    let folder = corridor("seeds = [1, 2, 3, 4, 5, 6, 7, 8]\nlimits.seconds = 60", &[("slow", &script)]);
    for mut worker in [(); 2].map(|()| start(&folder, "batch jobs.toml -o out")) {
        assert!(worker.wait().unwrap().success());
    }
    assert_eq!(folder.text("begun").lines().count(), 8);
    assert_eq!(folder.text("begun").lines().collect::<std::collections::HashSet<_>>().len(), 2);
    assert_eq!(column(&folder, "seed"), ["1", "2", "3", "4", "5", "6", "7", "8"]);
}

#[test]
fn a_job_that_was_cut_off_runs_again() {
    let script = format!("if mkdir ../../../begun; then exec sleep 20; fi; {SOLVE}");
    for stop in [libc::SIGTERM, libc::SIGINT, libc::SIGKILL] {
        let folder = corridor("seeds = [1, 2]", &[("once", &script)]);
        let mut worker = start(&folder, "batch jobs.toml -o out");
        await_file(&folder.path("begun"));
        signal(&worker, stop);
        assert_eq!(worker.wait().unwrap().code(), (stop != libc::SIGKILL).then_some(1));
        assert!(rows(&folder).is_empty());
        folder.expect(0, "batch jobs.toml -o out");
        assert_eq!(column(&folder, "attempts"), ["2", "1"]);
    }
}

#[test]
fn a_stopped_job_goes_on_from_its_checkpoint() {
    let folder = Folder::new();
    let settings = "settings = { guidance = 'off', checkpoint-every = 10 }";
    folder.write("jobs.toml", format!("scenes = ['gates-2d']\nagents = [50]\nplans = 'gplan'\n{settings}"));
    folder.expect(0, "batch jobs.toml -o calm");
    let job = std::fs::read_dir(folder.path("calm/jobs")).unwrap().next().unwrap().unwrap().file_name();
    let file = |batch: &str, name: &str| format!("{batch}/jobs/{}/{name}", job.display());
    // With a pipe in place of its plan, the job cannot end before the signal comes.
    let pipe = folder.path(&file("out", "plan.gplan"));
    std::fs::create_dir_all(pipe.parent().unwrap()).unwrap();
    assert!(Command::new("mkfifo").arg(&pipe).status().unwrap().success());
    folder.write("out/batch.json", folder.bytes("calm/batch.json"));
    let mut worker = start(&folder, "batch jobs.toml -o out");
    await_file(&folder.path(&file("out", "checkpoint/guardpibt.state")));
    signal(&worker, libc::SIGTERM);
    std::fs::read(&pipe).unwrap();
    assert_eq!(worker.wait().unwrap().code(), Some(1));
    std::fs::remove_file(pipe).unwrap();
    folder.expect(0, "batch jobs.toml -o out");
    assert!(folder.text(&file("out", "log.txt")).to_lowercase().contains("resum"));
    assert!(folder.bytes(&file("out", "plan.gplan")) == folder.bytes(&file("calm", "plan.gplan")));
    assert!(!folder.path(&file("out", "checkpoint")).exists());
}

#[test]
fn the_job_files_in_benches_are_sound() {
    let folder = corridor("", &[("peer", "")]);
    std::os::unix::fs::symlink(env!("CARGO_MANIFEST_DIR"), folder.path("project")).unwrap();
    let files = [
        ("ablation", 330),
        ("crowds", 6),
        ("fields", 20),
        ("flights", 4),
        ("guidance", 4),
        ("lacam", 81),
        ("large", 20),
        ("league", 5),
        ("lifelong", 19),
        ("mechanisms", 350),
        ("paper", 60),
        ("public", 297),
        ("puzzles", 120),
        ("refine", 35),
        ("scaling", 135),
        ("structured", 54),
        ("voxel", 2),
    ];
    // Our own instances stand in for the public ones.
    folder.expect(0, "generate --scene gates-2d -N 131072 -o crowd");
    folder.write("one.txt", "1\n0\n");
    let problem = r#"{ "mapFile": "corridor.map", "agentFile": "one.txt", "taskFile": "two.txt", "teamSize": 1 }"#;
    folder.write("two.txt", "2\n1\n2\n");
    for (name, jobs) in files {
        let (file, stem) =
            (format!("project/benches/{name}.toml"), if name == "crowds" { "crowd" } else { "corridor" });
        let names_back_end = folder.text(&file).contains("\nsettings = { backend = ");
        assert!(names_back_end, "{name} would measure something else on a machine with a GPU");
        for word in folder.text(&file).split('"') {
            match word.rsplit_once('.') {
                Some((_, kind @ ("map" | "scen"))) => folder.write(word, folder.bytes(&format!("{stem}.{kind}"))),
                Some((_, "3dmap")) => folder.write(word, "voxel 240 240 14\n"),
                Some((_, "csv")) => folder
                    .write(word, format!("name,start_x,start_y,start_z,goal_x,goal_y,goal_z\n{word},0,0,0,1,1,1\n")),
                Some((_, "json")) => folder.write(word, problem),
                _ => {}
            }
        }
        let command =
            format!("batch {file} --dry-run --data . --peer lacam=peer --peer lacam0=peer --peer lacam3=peer");
        assert_eq!(folder.expect(0, &command).stdout.lines().count(), jobs, "{name}");
    }
}

#[test]
fn a_dry_run_prints_scripts_that_do_the_jobs() {
    let cluster = "slurm = { partition = 'gpu', gpus = 2, max_parallel = 9 }";
    let folder =
        corridor(&format!("seeds = [1, 2]\nlimits = {{ seconds = 600, memory_gib = 2, cores = 8 }}\n{cluster}"), &[]);
    // With no PATH, no Slurm of this machine is asked.
    let run = |arguments: &str| folder.command(arguments).env("PATH", folder.path("none")).output().unwrap();
    let script = String::from_utf8(run("batch jobs.toml -o out --slurm --dry-run").stdout).unwrap();
    for option in
        ["array=0-1%9", "cpus-per-task=8", "mem=2304M", "time=14", "gres=gpu:2", "partition=\"gpu\"", "requeue"]
    {
        assert!(script.contains(&format!("#SBATCH --{option}\n")), "no {option} in {script}");
    }
    assert!(!folder.path("out").exists());
    assert!(String::from_utf8_lossy(&run("batch jobs.toml -o out --slurm").stderr).contains("cannot run scontrol"));
    let task = [("SLURM_ARRAY_JOB_ID", "7"), ("SLURM_ARRAY_TASK_ID", "1"), ("SLURM_CPUS_PER_TASK", "3")];
    assert!(Command::new("bash").args(["-c", &script]).envs(task).status().unwrap().success());
    assert_eq!([column(&folder, "seed"), column(&folder, "threads")], [["2"], ["3"]]);
    folder.expect(0, "batch report out").says(&["1 to run"]);
}

#[test]
fn a_sweep_shrinks_to_the_tasks_that_a_user_may_submit() {
    let sbatch = r#"cat >script; printf '%s\n' "$@" >arguments; last=$(sed -n 's/^--array=0-//p' arguments)
        [ "$last" -lt 100 ] && echo 7 || { echo 'sbatch: error: QOSMaxSubmitJobPerUserLimit' >&2; exit 1; }"#;
    let cluster = "limits = { seconds = 600, memory_gib = 1 }\nslurm.options = ['--mem-per-cpu=2G']";
    let jobs = format!("seeds = {:?}\n{cluster}", Vec::from_iter(0..5000));
    let folder = corridor(&jobs, &[]);
    write_script(&folder, "scontrol", "echo 'MaxArraySize = 1001'");
    write_script(&folder, "sbatch", sbatch);
    let path = format!("{}:{}", folder.path("").display(), std::env::var("PATH").unwrap());
    let output = folder.command("batch jobs.toml -o out --slurm").env("PATH", path).output().unwrap();
    assert_eq!(String::from_utf8(output.stdout).unwrap(), "Submitted array 7 with 5000 jobs in 61 tasks.\n");
    let (script, arguments) = (folder.text("script"), folder.text("arguments"));
    assert_eq!(script.matches("corridor-map_").count(), 5000);
    assert!(script.contains("export CUDA_VISIBLE_DEVICES=\n") && script.contains("--requeue-after=2848 "), "{script}");
    assert!(
        arguments.contains("--time=61\n") && arguments.contains("--mem-per-cpu=2G\n") && !arguments.contains("--mem=")
    );
}

#[test]
fn a_folder_of_version_1_opens_and_goes_on() {
    let folder = Folder::new();
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/batch-v1/.");
    assert!(Command::new("cp").args(["-R", fixture]).arg(folder.path("")).status().unwrap().success());
    let stored = column(&folder, "soc");
    folder.expect(0, "batch report out").says(&["1/1, 1 to run", "0/1"]);
    assert_eq!(column(&folder, "soc"), stored);
    // A job's name hashes only the flags that the job file gives, so a new setting or default leaves it finished.
    let finished = [
        "corridor-map_n1_s1_ours_3ddfd858b82d",
        "corridor-map_n1_s1_theirs_0fd58f900233",
        "maze-2d_n5_s1_ours_7ee3068270f3",
    ];
    let results = || finished.map(|job| folder.bytes(&format!("out/jobs/{job}/result.json")));
    let before = results();
    folder.expect(1, "batch jobs.toml -o out").says(&["3 of 4 jobs solved", "1 ran here"]);
    assert_eq!((results(), std::fs::read_dir(folder.path("out/jobs")).unwrap().count()), (before, 4));

    let later = folder.text("out/batch.json").replace("\"version\":1", "\"version\":3");
    folder.write("out/batch.json", &later);
    folder.expect(2, "batch jobs.toml -o out").says(&["version 3"]);
    assert_eq!(folder.text("out/batch.json"), later);
}

#[test]
fn a_folder_of_version_2_opens_and_goes_on() {
    let folder = Folder::new();
    let fixture = concat!(env!("CARGO_MANIFEST_DIR"), "/tests/fixtures/batch-v2/.");
    assert!(Command::new("cp").args(["-R", fixture]).arg(folder.path("")).status().unwrap().success());
    folder.expect(0, "batch jobs.toml -o out").says(&["2 of 2 jobs solved", "1 ran here"]);
    assert!(rows(&folder).iter().all(|row| row["metrics"]["settings"]["strict_diagonals"] == true));
}
