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

/// The width, the height and the bytes of what `view` draws.
fn picture(folder: &Folder, arguments: &str) -> (usize, usize, Vec<u8>) {
    folder.expect(0, &format!("view {arguments} -o p.png"));
    let mut reader = png::Decoder::new(std::io::Cursor::new(folder.bytes("p.png"))).read_info().unwrap();
    let mut pixels = vec![0; reader.output_buffer_size().unwrap()];
    let frame = reader.next_frame(&mut pixels).unwrap();
    (frame.width as usize, frame.height as usize, pixels)
}

fn png(folder: &Folder, flags: &str) -> Vec<[u8; 3]> {
    let (width, height, pixels) = picture(folder, &format!("plan.npy {INSTANCE} --pixels 200 {flags}"));
    assert_eq!((width, height), (200, 104));
    cells(&pixels, 200, 3)
}

#[test]
fn a_larger_picture_ends_with_its_step_and_its_colour_scale() {
    let folder = folder();
    let [left, right] = [0..200, 200..400].map(|columns| {
        ["--step 1", "--step 2", "--step 2 --heat traffic"].map(|flags| {
            let (width, height, pixels) = picture(&folder, &format!("plan.npy {INSTANCE} --pixels 400 {flags}"));
            let rows = pixels.chunks(3 * width).skip(height - 15);
            Vec::from_iter(rows.flat_map(|row| row[3 * columns.start..3 * columns.end].to_vec()))
        })
    });
    assert!(left[0] != left[1] && left[1] == left[2]);
    assert!(right[0] == right[1] && right[1] != right[2]);
}

#[test]
fn heat_in_3d_is_seen_from_above_through_a_ceiling() {
    let folder = Folder::new();
    let ceiling = (0..8).map(|cell| format!("{} {} 1\n", cell % 4, cell / 4));
    folder.write("hall.3dmap", format!("voxel 4 2 2\n{}", String::from_iter(ceiling)));
    folder.write("hall.csv", "start_x,start_y,start_z,goal_x,goal_y,goal_z\n0,0,0,3,0,0\n");
    folder.expect(0, "solve -m hall.3dmap -i hall.csv -o hall.gplan");
    let seen = |flags: &str| picture(&folder, &format!("hall.gplan --pixels 200 --step 0 {flags}"));
    assert_eq!(&symbols(cells(&seen("--heat traffic").2, 200, 3))[..4], "aaaa");
    let plain = cells(&seen("--camera above").2, 200, 3);
    assert!(plain[0] != plain[1] && plain[1] == plain[7]);
    assert_ne!(seen("--heat traffic --camera corner").1, seen("--heat traffic").1);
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
    folder.expect(0, "lifelong -m depot.map -N 12 --moves 4 --orders depot-orders.csv -o p.gplan");
    folder.expect(0, "view p.gplan --pixels 64 -o p.gif");
}
