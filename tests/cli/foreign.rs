//! Other tools' files.

use serde_json::json;

use crate::unknown::{folder, solved};

#[test]
fn two_rows_for_one_agent_are_refused_or_counted_as_skipped() {
    let folder = folder();
    folder.write("b.csv", "id,robot,sx,sy,gx,gy\n1,a,0,0,4,0\n2,a,4,0,4,1\n3,b,0,1,4,0\n");
    folder.expect(2, "solve -m a.map -i b.csv").says(&["line 3", "\"a\" repeats", "line 2"]);
    let summary = solved(&folder, "-m a.map -i b.csv --skip-repeats");
    assert_eq!([&summary["agents"], &summary["input"]["skipped_rows"]], [1, 2]);
    folder.expect(0, "solve -m a.map -i b.csv --skip-repeats").says(&["2 rows were skipped"]);
}

fn png(shades: &[u8]) -> Vec<u8> {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, 5, 2);
    encoder.set_color(png::ColorType::Rgb);
    encoder
        .write_header()
        .unwrap()
        .write_image_data(&shades.iter().flat_map(|&shade| [shade; 3]).collect::<Vec<_>>())
        .unwrap();
    bytes
}

#[test]
fn a_ros_map_is_read_in_every_form_of_image() {
    let folder = folder();
    let with =
        |obstacle: u8, free: u8| std::array::from_fn::<u8, 10, _>(|pixel| if pixel == 2 { obstacle } else { free });
    let binary = |shades: [u8; 10]| [&b"P5\n# CREATOR: 0.050 m/pix\n5 2\n255\n"[..], &shades].concat();
    for (image, keys) in [
        (binary(with(0, 254)), ""),
        (binary(with(205, 254)), ""),
        (binary(with(255, 0)), "negate: 1"),
        (binary(with(100, 0)), "mode: raw"),
        (b"P2 5 2 # size\n1000\n1000 990 500 1000 1000\n1000 1000 1000 1000 1000".to_vec(), ""),
        (png(&with(0, 254)), ""),
    ] {
        folder.write("site.img", image);
        folder.write(
            "b.yaml",
            format!("image: /robot/site.img\nresolution: 0.05\norigin: [-1, 2, 0]\nfree_thresh: 0.25\n{keys}"),
        );
        let summary = solved(&folder, "-m b.yaml -i a.scen");
        assert_eq!((&summary["soc"], &summary["input"]["ignored_keys"]), (&json!(6.0), &json!([])), "{keys}");
        assert!(summary["input"]["remarks"][0].as_str().unwrap().contains("--cell-size"));
    }
    folder.expect(2, "solve -m b.yaml -N 1 -o site.img --format txt").says(&["it is an input"]);
    folder.expect(2, "solve -m site.img -N 1").says(&["ROS .yaml"]);
    folder.write("site.img", &binary(with(0, 254))[..35]);
    folder.expect(2, "solve -m b.yaml -N 1").says(&["b.yaml, line 1", "site.img", "cut short"]);
}

#[test]
fn a_cell_of_a_ros_map_is_blocked_by_any_pixel_that_it_touches() {
    let folder = folder();
    let mut shades = [254; 13 * 5];
    shades[13 + 6] = 0;
    folder.write("site.pgm", [&b"P5 13 5 255 "[..], &shades].concat());
    folder.write("b.yaml", "image: site.pgm\nresolution: 0.1\nfree_thresh: 0.196");
    let summary = solved(&folder, "-m b.yaml --cell-size 0.25 -i a.scen");
    assert_eq!((&summary["soc"], &summary["size"]), (&json!(6.0), &json!([5, 2, 1])));
    folder.expect(2, "solve -m b.yaml --cell-size 0.01 -N 1").says(&["from 0.1 to 0.5 metres"]);
}

#[test]
fn pogema_maps_are_picked_by_name_and_only_a_hash_blocks() {
    let folder = folder();
    folder.write("maps.yaml", "yard: |-\n  @!#!$\n  !!!!!\nlettered: |-\n  a.#.A\n  .....\n");
    folder.expect(2, "solve -m maps.yaml -N 1").says(&["2 maps", "--map-name", "\"yard\", \"lettered\""]);
    for flags in ["yard -i a.scen", "yard -N 1", "lettered"] {
        assert_eq!(solved(&folder, &format!("-m maps.yaml --map-name {flags}"))["soc"], 6.0, "{flags}");
    }
    folder.expect(2, "solve -m maps.yaml --map-name yard -N 2").says(&["1 places for starts"]);
    folder.write("maps.yaml", "yard: |-\n  ..#..\n  ....\n");
    folder.expect(2, "solve -m maps.yaml -N 1").says(&["line 3", "4 cells"]);
}

#[test]
fn a_pibt2_instance_gives_its_tasks_and_its_map() {
    let folder = folder();
    folder.write(
        "b.txt",
        "# one of two\nmap_file=a.map\nagents=1\nrandom_problem=0\nmax_timestep=99\n0,0,4,0\n1,0,3,0\n",
    );
    for flags in ["-m a.map -i b.txt", "-m b.txt"] {
        let summary = solved(&folder, flags);
        assert_eq!((&summary["soc"], &summary["input"]["skipped_rows"]), (&json!(6.0), &json!(1)));
    }
    folder.write("b.txt", "map_file=a.map\nagents=3\nrandom_problem=1\n");
    assert_eq!(solved(&folder, "-m b.txt")["agents"], 3);
    folder.write("b.txt", "map_file=a.map\nagents=3\ntask_num=9\n");
    folder.expect(2, "solve -m b.txt").says(&["line 3: \"task_num\""]);
}

#[test]
fn a_scenario_needs_no_size_and_a_plan_may_have_headings() {
    let folder = folder();
    folder.write("b.scen", "0\ta.map\t0\t0\t0\t0\t4\t0\t0\n");
    assert_eq!(solved(&folder, "-m a.map -i b.scen")["soc"], 6.0);
    folder.write("p.txt", "0:(0,0,X_PLUS),\n1:(1,0,X_PLUS),\n2:(1,0,Y_PLUS),\n3:(1,1,Y_PLUS),\n");
    let report = folder.expect(0, "audit p.txt -m a.map --json").json();
    assert_eq!((&report["soc"], &report["waits"]), (&json!(3.0), &json!(1)));
}

#[test]
fn a_trackers_download_is_read_the_right_way_up_and_by_its_scenario() {
    let folder = folder();
    folder.write("a-even-2.scen", folder.bytes("a.scen"));
    for (column, rows) in [
        ("flip_up_down,solution_plan", "a,even,2,1,true,ru2rdr"),
        ("flip_up_down,solution_plan", "a,even,2,1,TRUE,rd2rur"),
        ("path", "a,even,2,1,ru2rdr"),
        ("solution_plan", "a,even,1,1,r\na,random,2,1,l\na,even,2,1,rd2rur\nb,even,2,1,d"),
    ] {
        folder.write("t.csv", format!("map_name,scen_type,type_id,agents,{column}\n{rows}\n"));
        assert_eq!(folder.expect(0, "audit t.csv -m a.map -i a-even-2.scen --json").json()["soc"], 6.0, "{rows}");
    }
    folder.write("t.csv", "agents,lower_cost,lower_date,solution_cost,path\n1,6,2022-11-29,6,ru2rdr\n");
    assert_eq!(folder.expect(0, "audit t.csv -m a.map -i a.scen --json").json()["soc"], 6.0);
    folder.write("t.csv", "map_name,scen_type,type_id,agents,path\na,even,2,1,4r\n");
    folder.expect(1, "audit t.csv -m a.map -i a-even-2.scen").says(&["enters an obstacle at (2, 0)"]);
}

#[test]
fn an_unknown_format_gets_the_list_of_known_ones_and_lacam_gets_its_extension() {
    let folder = folder();
    folder.write("b.dat", "12 7\n");
    folder.expect(2, "solve -m b.dat -N 1").says(&["Moving AI", "ROS", "POGEMA", "pibt2"]);
    folder.expect(2, "solve -m a.map -i b.dat").says(&[".scen", "start_x", "pibt2"]);
    folder.write("b.yaml", "map: {dimensions: [5, 2]}");
    folder.expect(0, "generate -m b.yaml -N 1 -o b");
    assert!(folder.text("b.scen").contains("\tb.map\t"));
}
