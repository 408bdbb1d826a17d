//! Pictures and pages. The page's behaviour is tested in a browser, by scripts/test-viewer.

use crate::common::Folder;
use crate::plans::{INSTANCE, folder};

/// The colour at the centre of each cell of the 4×2 map.
fn cells(pixels: &[u8], width: usize, channels: usize) -> Vec<[u8; 3]> {
    let centre = |cell: usize| (cell / 4 * 48 + 28) * width + cell % 4 * 48 + 28;
    (0..8).map(|cell| pixels[centre(cell) * channels..][..3].try_into().unwrap()).collect()
}

/// `@` for a wall, `.` for the floor and `a` for anything bright.
fn symbols(cells: Vec<[u8; 3]>) -> String {
    let symbol = |colour: [u8; 3]| match colour.into_iter().max().unwrap() {
        ..100 => '.',
        100..120 => '@',
        _ => 'a',
    };
    cells.into_iter().map(symbol).collect()
}

fn png(folder: &Folder, flags: &str) -> Vec<[u8; 3]> {
    folder.expect(0, &format!("view plan.npy {INSTANCE} --pixels 200 {flags} -o p.png"));
    let mut reader = png::Decoder::new(std::io::Cursor::new(folder.bytes("p.png"))).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut pixels).unwrap();
    assert_eq!((frame.width, frame.height), (200, 104));
    cells(&pixels, 200, 3)
}

#[test]
fn a_picture_shows_the_map_and_the_agents_at_its_step() {
    let folder = folder();
    assert_eq!(symbols(png(&folder, "--step 0")), "@.@aa.a@");
    assert_eq!(&symbols(png(&folder, "--step 2"))[..4], "@a@a");
    let (plain, traffic) = (png(&folder, "--step 0"), png(&folder, "--step 0 --heat traffic"));
    assert!(plain[5] != traffic[5] && plain[0] == traffic[0]);
    folder.expect(2, &format!("view plan.npy {INSTANCE} --step 5 -o p.png")).says(&["ends at step 4"]);
    folder.expect(2, &format!("view plan.npy {INSTANCE} -o p.svg")).says(&[".html, .png or .gif"]);
}

#[test]
fn an_animation_has_its_frames_and_says_when_it_samples() {
    let folder = folder();
    let outcome = folder.expect(0, &format!("view plan.npy {INSTANCE} --pixels 200 --frames 3 -o p.gif"));
    outcome.says(&["sampled: it shows one step in 2"]);
    let mut options = gif::DecodeOptions::new();
    options.set_color_output(gif::ColorOutput::RGBA);
    let decoder = options.read_info(std::io::Cursor::new(folder.bytes("p.gif"))).unwrap();
    let frames: Vec<_> = decoder.into_iter().map(Result::unwrap).collect();
    assert_eq!(frames.len(), 3);
    assert_eq!(symbols(cells(&frames[0].buffer, 200, 4)), "@.@aa.a@");
    assert_eq!(&symbols(cells(&frames[1].buffer, 200, 4))[1..2], "a");
}

#[test]
fn a_large_map_with_few_agents_gives_a_small_page() {
    let folder = Folder::new();
    let rows = [".".repeat(1491), ".@@".repeat(497)];
    let tasks: Vec<_> = (0..10).map(|agent| [agent * 3, 0, 1490 - agent, 654]).collect();
    folder.instance("wide", &(0..656).map(|y| rows[y % 2].as_str()).collect::<Vec<_>>(), &tasks);
    folder.expect(0, "solve -m wide.map -i wide.scen -o wide.gplan");
    assert_eq!(folder.expect(0, "view wide.gplan").stderr, "wrote wide.html\n");
    assert!(folder.bytes("wide.html").len() < 300_000);
}

#[test]
fn the_example_maps_are_solved_and_drawn() {
    let folder = Folder::new();
    for entry in std::fs::read_dir(concat!(env!("CARGO_MANIFEST_DIR"), "/maps")).unwrap().map(Result::unwrap) {
        std::fs::copy(entry.path(), folder.path(entry.file_name().to_str().unwrap())).unwrap();
    }
    for instance in ["depot.map -i depot.scen", "depot.map -i depot.csv", "hangar.3dmap -i hangar.3dscen", "bay.yaml"] {
        folder.expect(0, &format!("solve -m {instance} -o p.gplan"));
        folder.expect(0, "audit p.gplan");
        folder.expect(0, "view p.gplan --pixels 64 --heat congestion -o p.png");
    }
}
