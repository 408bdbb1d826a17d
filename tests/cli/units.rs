//! Maps of heights, and tasks, zones and waypoints in metres and seconds.

use crate::common::Folder;

const SOLVE: &str = "solve -m city.npy -i a.csv --moves 6 --cell-size 10 --cell-height 5 --ceiling 20 --origin=-100,200 --step-seconds 2";

/// Two rows of three cells, with a wall of 8 m between west and east and a mast in the south-east.
fn city(tasks: &str) -> Folder {
    let header = format!("{:117}\n", "{'descr': '|u1', 'fortran_order': True, 'shape': (2, 3), }");
    let folder = Folder::new();
    folder.write("city.npy", [b"\x93NUMPY\x01\x00\x76\x00", header.as_bytes(), &[0, 0, 8, 8, 0, 30]].concat());
    folder.write("a.csv", tasks);
    folder
}

#[test]
fn a_flight_in_metres_and_seconds_comes_back_as_waypoints() {
    let folder = city("name,start_x_m,start_y_m,goal_x_m,goal_y_m,goal_z_m,depart\n=A,-99,215,-75,215,11,3\n");
    folder.expect(0, &format!("{SOLVE} -o p.gplan"));
    assert_eq!(
        folder.expect(0, "export p.gplan --format waypoints -o -").stdout,
        "agent,time_s,x_m,y_m,z_m,name\n0,4,-95,215,2.5,'=A\n0,8,-95,215,12.5,'=A\n0,12,-75,215,12.5,'=A\n"
    );
}

#[test]
fn zones_in_metres_have_y_running_north_and_times_in_seconds() {
    let folder = city("start_x_m,start_y_m,goal_x_m,goal_y_m\n-95,205,-95,215\n");
    for (rule, cost) in [("one_way = '+y'", 1.0), ("one_way = '-y'", 7.0)] {
        folder.write("z.toml", format!("units = 'metres'\n[[zone]]\nfrom = [-200, 200]\nto = [-90, 220]\n{rule}\n"));
        assert_eq!(folder.expect(0, &format!("{SOLVE} --zones z.toml --json")).json()["soc"], cost, "{rule}");
    }
    folder.write("z.toml", "units = 'metres'\n[[zone]]\nfrom = [-100, 210]\nto = [-90, 220]\nclosed = [0, 19]\n");
    assert_eq!(folder.expect(0, &format!("{SOLVE} --zones z.toml --json")).json()["soc"], 10.0);
}

#[test]
fn what_does_not_fit_the_units_is_named() {
    let folder = city("start_x_m,start_y_m,start_z_m,goal_x_m,goal_y_m\n-85,205,3,-95,215\n");
    folder.expect(2, SOLVE).says(&["the start (1, 1, 0) is on an obstacle", "lowest free cell"]);
    folder.expect(2, "solve -m city.npy -N 1").says(&["may hold heights", "--ceiling"]);
    folder.expect(2, "solve -m city.npy -N 1 --ceiling 20").says(&["need --cell-size"]);
    folder
        .expect(2, "solve -m city.npy -N 1 --ceiling 4 --cell-size 5")
        .says(&["does not fit between 0 m and the ceiling"]);
    folder.expect(2, "solve --scene forest-2d -N 5 --format waypoints -o p.csv").says(&["waypoints are in metres"]);
}
