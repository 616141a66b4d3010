package main

import "time"

const (
	ms            = time.Millisecond
	lidarPeriod   = 100 * ms
	plannerPeriod = 100 * ms

	estimator = "CollisionEstimator" // the end of the lidar path
	planner   = "BehaviorPlanner"
)

// A rule says when a node runs.
type rule int

const (
	sensor  rule = iota // on a timer, with no inputs and no work
	cyclic              // on a timer, with whatever its inputs hold
	onInput             // when each of its inputs holds a message
)

// A node does one unit of work in each run, and sends a message to every node that
// names it as an input. An input holds only the latest message.
type node struct {
	name   string
	rule   rule
	period time.Duration // of its timer, or else the usual time between its runs
	inputs []string
	urgent bool // it is on the lidar path
}

// nodes is Autoware's reference graph, from github.com/ros-realtime/reference-system.
var nodes = []node{
	{name: "FrontLidar", period: lidarPeriod},
	{name: "RearLidar", period: lidarPeriod},
	{name: "Lanelet2Map", period: 100 * ms},
	{name: "PointCloudMap", period: 120 * ms},
	{name: "Visualizer", period: 60 * ms},
	{name: "ClusterSettings", period: 25 * ms},

	urgent("FrontTransformer", "FrontLidar"),
	urgent("RearTransformer", "RearLidar"),
	urgent("Fusion", "FrontTransformer", "RearTransformer"),
	urgent("GroundFilter", "Fusion"),
	urgent("ClusterDetector", "GroundFilter"),
	urgent(estimator, "ClusterDetector"),

	after(25*ms, "Intersection", "ClusterSettings"),
	after(100*ms, "Downsampler", "Fusion"),
	after(120*ms, "MapLoader", "PointCloudMap"),
	after(120*ms, "Localizer", "Downsampler", "MapLoader"),
	after(120*ms, "GlobalPlanner", "Visualizer", "Localizer"),
	after(120*ms, "LaneletLoader", "Lanelet2Map", "GlobalPlanner"),
	after(120*ms, "ParkingPlanner", "LaneletLoader"),
	after(120*ms, "LanePlanner", "LaneletLoader"),

	{name: planner, rule: cyclic, period: plannerPeriod, inputs: []string{
		estimator, "Localizer", "GlobalPlanner", "LaneletLoader", "ParkingPlanner", "LanePlanner",
	}},
	after(100*ms, "Controller", planner),
	after(100*ms, "VehicleInterface", "Controller", planner),
}

func after(period time.Duration, name string, inputs ...string) node {
	return node{name: name, rule: onInput, period: period, inputs: inputs}
}

func urgent(name string, inputs ...string) node {
	return node{name, onInput, lidarPeriod, inputs, true}
}

// wire makes a link for each input, and returns each node's ends by its name.
func wire[Link any](newLink func() Link) (inputs, outputs map[string][]Link) {
	inputs, outputs = map[string][]Link{}, map[string][]Link{}
	for _, n := range nodes {
		for _, from := range n.inputs {
			link := newLink()
			inputs[n.name], outputs[from] = append(inputs[n.name], link), append(outputs[from], link)
		}
	}
	return inputs, outputs
}
