"""The module over a real command. `tests/cli/python.rs` runs this, with MACROMOD naming that command."""

import shutil
import tempfile
import unittest
from pathlib import Path

import macromod
import numpy as np

FIXTURES = Path(__file__).resolve().parents[2] / "fixtures"


class Module(unittest.TestCase):
    def setUp(self):
        self.folder = Path(tempfile.mkdtemp(prefix="-a b"))
        self.addCleanup(shutil.rmtree, self.folder)

    def test_a_deck_is_swapped_and_run_and_gives_arrays(self):
        fingers = "".join(f"x{k} vdd i o 0 nfet\n" for k in range(300))
        cards = "vdd vdd 0 1.8\nvi i 0 dc 1.2 ac 1 sin(1.2 0.3 1meg)\nr1 o 0 1k\n.ac dec 2 1 1k\n.tran 5n 2u"
        deck = self.folder / "deck.cir"
        deck.write_text(f'deck\n.lib "{FIXTURES}/kit/process.lib" typical\n{fingers}{cards}\n.end\n')
        swapped = macromod.swap(deck, probes=["v(o)"], out=self.folder / "out")
        self.assertTrue(swapped.rms_error < 1 and "m=300" in swapped.deck.read_text())
        self.assertIn("&lt;svg", swapped._repr_html_())
        ran = macromod.run(deck, probes=["v(o)"], out=self.folder / "out")
        self.assertEqual((ran.speed_up, ran.deck), (swapped.speed_up, swapped.deck))
        self.assertAlmostEqual(ran.signals["v(i)"].max(), 1.5, places=2)
        self.assertTrue(np.iscomplexobj(ran.plots[0]["v(o)"]))

    def test_arrays_are_fitted_and_simulated(self):
        x = np.linspace(-2, 2, 200)
        data = {"x": x, "y": np.tanh(x)}
        model = macromod.fit("wavelet", data, input="x", output="y", name="soft", out=self.folder)
        self.assertEqual((model.name, model.verdict), ("soft", "good"))
        found = macromod.simulate(model, {"time": [0, 1, 2], "x": [-1, 0, 0.5]}).signals
        np.testing.assert_allclose(list(found.values())[-1], np.tanh([-1, 0, 0.5]), atol=0.01)

    def test_messages_become_exceptions_and_warnings(self):
        with self.assertRaisesRegex(macromod.Error, "(?s)--pins has 2 words.*help") as caught:
            macromod.compile(FIXTURES / "opamps/opamp.cir", pins=["in+", -2.5], out=self.folder)
        self.assertEqual(caught.exception.status, 1)
        with self.assertRaises(macromod.LimitError):
            macromod.fit("device", FIXTURES / "devices/led.csv", max_error="0.001%", out=self.folder)
        (self.folder / "gap.csv").write_text("time,v\n0,1\n1,\n2,3\n3,4\n")
        with self.assertWarnsRegex(macromod.MacromodWarning, "gap"):
            self.assertEqual(list(macromod.read(self.folder / "gap.csv", skip_bad_rows=True)["v"]), [1, 3, 4])
