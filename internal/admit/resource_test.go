package admit_test

import (
	"math/rand/v2"
	"testing"
	"time"

	"github.com/stretchr/testify/assert"
	"github.com/stretchr/testify/require"

	"github.com/goirs/go-irs/irs"
)

func (w *world) coresInUse() (n int) {
	for _, r := range w.Snapshot().Resources {
		if r.Reserved > 0 {
			n++
		}
	}
	return n
}

func TestACoreIsHalfFilledBeforeTheNextIsOpened(t *testing.T) {
	simulate(t, 7, irs.Config{}, func(w *world) {
		for range 7 {
			w.run(w.honest("small", 10*ms, 100*us))
		}
		time.Sleep(round)
		assert.Equal(w, 1, w.coresInUse())
		threads := w.machine.Threads()

		var apps []*irs.App
		for range 9 {
			apps = append(apps, w.run(w.honest("large", 10*ms, 1200*us)))
		}
		assert.Equal(w, 3, w.coresInUse())
		assert.Greater(w, w.machine.Threads(), threads)
		for _, app := range apps {
			require.NoError(w, app.Close())
		}
		time.Sleep(round)
		assert.LessOrEqual(w, w.machine.Threads(), threads+2, "the other cores keep no threads")
	})
}

func TestMeasuredGraphsOpenNoMoreCoresThanTheyNeed(t *testing.T) {
	simulate(t, 7, irs.Config{}, func(w *world) {
		for range 14 {
			w.run(w.graph("g", 10*ms, 0, always(640*us), irs.Elastic()))
		}
		time.Sleep(2 * time.Second)
		assert.Equal(w, 2, w.coresInUse())
	})
}

func TestMoreCPUNeverAdmitsLess(t *testing.T) {
	for seed := range uint64(5) {
		var least time.Duration
		for _, cores := range []float64{0.5, 1, 1.1, 2, 2.5, 4} {
			simulate(t, 7, irs.Config{Cores: cores}, func(w *world) {
				assert.Equal(w, cores >= 1, w.Fits(w.honest("large", 10*ms, 8*ms)) == nil, "%v cores", cores)
				random, admitted := rand.New(rand.NewPCG(seed, 0)), time.Duration(0)
				for {
					cost := time.Duration(1+random.IntN(40)) * 100 * us
					if _, err := w.Admit(w.honest("g", 10*ms, cost)); err != nil {
						break
					}
					admitted += cost
				}
				assert.GreaterOrEqual(w, admitted, least, "%v cores, seed %d", cores, seed)
				least = admitted
			})
		}
	}
}

// A hungry request takes CPU time that shows only as it runs.
type hungry struct {
	request
	cpu *need
}

func (h hungry) CPUCost() time.Duration { return h.cpu.get() }

func TestRequestsAreChargedTheCPUTimeThatTheyTurnOutToTake(t *testing.T) {
	simulate(t, 1, irs.Config{}, func(w *world) {
		var cpu need
		cpu.set(25 * us)
		d := w.device()
		for _, name := range []string{"a", "b", "c", "d"} {
			g := irs.NewGraph(name, 10*ms)
			g.Use("request", hungry{request{d, ms}, &cpu})
			w.admit(g)
		}
		cpu.set(4 * ms)
		time.Sleep(round)
		w.expect("demoted c, demoted d")
		cpu.set(ms)
		time.Sleep(2 * round)
		w.expect("promoted c, promoted d")
	})
}
