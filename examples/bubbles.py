"""Learn the phases on one frame, save the model, and measure the bubbles of another frame."""

import dprox
from dprox import synthetic
from dprox.physics.bubbles import measure

stack = synthetic.BubbleStack(frames=10, height=256, width=320, radii=(10, 40))
dprox.segment_texture(stack.frame(0)).model.save("foam-model.json")

result = dprox.segment_texture(stack.frame(9), model="foam-model.json")
found = measure(result, pixel_size=0.2)
print(f"{found.bubble_count} bubbles, {found.interface_length:.1f} mm of interface")
print(f"gas fraction {found.gas_fraction:.3f}; the truth is {stack.labels(9).mean():.3f}")
