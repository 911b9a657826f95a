import subprocess
import sys
from pathlib import Path


def test_a_sample_of_mutated_inputs_loads_or_is_refused():
    script = Path(__file__).with_name("fuzz_readers.py")
    result = subprocess.run([sys.executable, script, "80"], capture_output=True, text=True)
    assert result.returncode == 0, result.stderr
    assert all(f"| {kind} |" in result.stdout for kind in ("elements", "bytes", "zip", "OpenKBP"))
