"""From a patient and a device to the policy to use. Start reading at `procedure.py`."""
