import numpy as np
import pytest


@pytest.fixture(scope="session")
def write_video():
    """Encodes grey or RGB frames at 25 per second."""
    import av

    def write(
        path,
        frames,
        codec="libx264",
        pixel_format="yuv420p",
        container_options=None,
        codec_options=(),
        aspect=None,
    ):
        given = "rgb24" if frames.ndim == 4 else "gray" if frames.dtype == np.uint8 else "gray16le"
        with av.open(str(path), "w", options=container_options) as container:
            stream = container.add_stream(codec, rate=25, options={"g": "8", **dict(codec_options)})
            coder = stream.codec_context
            coder.height, coder.width, coder.pix_fmt = *frames.shape[1:3], pixel_format
            if aspect:
                coder.sample_aspect_ratio = aspect
            for frame in frames:
                container.mux(stream.encode(av.VideoFrame.from_ndarray(frame, format=given)))
            container.mux(stream.encode())
        return path

    return write
