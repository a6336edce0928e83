"""Basler cameras through pypylon. Written from manuals and run on Basler's emulator, not tested on hardware."""

import ipaddress
import os
import time
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from typing import Any

import numpy as np

from tester.instruments.errors import InstrumentError, LostFrame, Silent, StaleFrame, Unreachable
from tester.model.capture import Frame
from tester.model.errors import InputError
from tester.model.instruments import CameraSettings

_FORMATS = {"Mono12": 4095, "Mono16": 65535, "Mono10": 1023, "Mono8": 255}  # with their full scale; the first offered
_EXPOSURE_TOLERANCE = 0.005


class BaslerCamera:
    """The address is a GigE camera's IP address, `usb:SERIAL`, or `emulator:` with or without a folder of images."""

    holds_frames = False  # each frame's exposure is set once the previous one is in

    def __init__(self, settings: CameraSettings) -> None:
        self._settings = settings
        self._bus, _, self._place = settings.address.partition(":")
        if self._bus not in ("usb", "emulator"):
            try:
                self._bus, self._place = "gige", str(ipaddress.IPv4Address(settings.address))
            except ValueError as error:
                raise InputError(f"'{settings.address}' is not an IP address, usb:SERIAL or emulator:") from error
        self._emulated = self._bus == "emulator"
        if self._emulated:
            os.environ.setdefault("PYLON_CAMEMU", "1")
        try:
            from pypylon import genicam, pylon
        except ImportError as error:
            raise InputError("the basler driver needs pypylon: pip install 'inline-tester[basler]'") from error
        self._pylon = pylon
        self._sdk_error = genicam.GenericException
        self._camera: Any = None
        self._exposures_s: Sequence[float] = ()
        self._full_scale = 0

    def open(self, deadline: float) -> str:
        with self._translated(Unreachable):
            self._camera = camera = self._pylon.InstantCamera(self._create_device())
            camera.Open()
        with self._translated():
            pixel_format = next((name for name in _FORMATS if name in camera.PixelFormat.Symbolics), None)
            if pixel_format is None:
                raise InstrumentError(f"it offers none of {', '.join(_FORMATS)}")
            camera.PixelFormat.Value = pixel_format
            self._full_scale = self._settings.full_scale or _FORMATS[pixel_format]
            camera.TriggerSelector.Value = "FrameStart"
            camera.TriggerMode.Value = "On"
            if self._emulated:
                self._set_up_emulator()
            else:
                camera.TriggerSource.Value = self._settings.trigger
                camera.TriggerActivation.Value = "RisingEdge"
                camera.ExposureAuto.Value = "Off"
                camera.GainAuto.Value = "Off"
            camera.StartGrabbing(self._pylon.GrabStrategy_OneByOne)
            info = camera.GetDeviceInfo()
            return f"Basler {info.GetModelName()} {info.GetSerialNumber()}, {pixel_format}"

    def arm(self, exposures_s: Sequence[float], deadline: float) -> None:
        with self._translated():
            # Restarting drops the frames of a cell that was cut short, also one that is still on its way.
            if self._exposures_s or self._camera.NumReadyBuffers.Value:
                self._camera.StopGrabbing()
                self._camera.StartGrabbing(self._pylon.GrabStrategy_OneByOne)
        self._exposures_s = exposures_s

    def expect(self, index: int, deadline: float) -> None:
        self._refuse_waiting_frames(f"before the trigger of frame {index + 1}")
        camera, wanted_us = self._camera, 1e6 * self._exposures_s[index]
        with self._translated():
            try:
                exposure = camera.ExposureTime
                exposure.Value = wanted_us
            except (self._sdk_error, AttributeError):  # older GigE models
                exposure = camera.ExposureTimeAbs
                exposure.Value = wanted_us
            if abs(exposure.Value / wanted_us - 1) > _EXPOSURE_TOLERANCE:
                raise InstrumentError(f"asked for {wanted_us:.0f} µs, but the camera exposes for {exposure.Value:.0f}")
            ready = not camera.CanWaitForFrameTriggerReady() or camera.WaitForFrameTriggerReady(
                self._wait_ms(deadline), self._pylon.TimeoutHandling_Return
            )
        if not ready:
            raise Silent("it did not get ready for a trigger")

    def fetch(self, index: int, deadline: float) -> tuple[Frame, int | None]:
        with self._translated():
            if self._emulated:  # it has no trigger input
                self._camera.ExecuteSoftwareTrigger()
            result = self._camera.RetrieveResult(self._wait_ms(deadline), self._pylon.TimeoutHandling_Return)
            if not result.IsValid():
                raise LostFrame(f"frame {index + 1} did not come; check the trigger line")
            with result:
                if not result.GrabSucceeded():
                    raise LostFrame(f"frame {index + 1} is incomplete: {result.GetErrorDescription()}")
                return result.Array.astype(np.uint16, copy=False), self._full_scale

    def finish(self, deadline: float) -> None:
        self._refuse_waiting_frames("after the last one")
        self._exposures_s = ()

    def ping(self, deadline: float) -> None:
        with self._translated():
            if self._camera.IsCameraDeviceRemoved():
                raise Unreachable("the camera was removed")

    def close(self) -> None:
        camera, self._camera = self._camera, None
        if camera is not None:
            with suppress(self._sdk_error):
                camera.DestroyDevice()

    def _create_device(self) -> Any:
        """One transport layer and one address: enumerating on the factory would broadcast on the network."""
        layer_name = {"gige": "BaslerGigE", "usb": "BaslerUsb", "emulator": "BaslerCamEmu"}[self._bus]
        layer = self._pylon.TlFactory.GetInstance().CreateTl(layer_name)
        if self._emulated:
            return layer.CreateDevice(layer.EnumerateDevices()[0])
        info = layer.CreateDeviceInfo()
        if self._bus == "gige":
            info.SetIpAddress(self._place)
        else:
            info.SetSerialNumber(self._place)
        return layer.CreateDevice(info)

    def _set_up_emulator(self) -> None:
        camera = self._camera
        camera.TriggerSource.Value = "Software"
        camera.Width.Value = int(self._settings.options.get("width", 1024))
        camera.Height.Value = int(self._settings.options.get("height", 1024))
        if self._place:
            camera.TestImageSelector.Value = "Off"
            camera.ImageFileMode.Value = "On"
            camera.ImageFilename.Value = self._place

    def _refuse_waiting_frames(self, when: str) -> None:
        with self._translated():
            if self._camera.NumReadyBuffers.Value:
                raise StaleFrame(f"a frame came {when}; look for noise on the trigger line")

    def _wait_ms(self, deadline: float) -> int:
        return max(round(1e3 * min(self._settings.timeout_s, deadline - time.monotonic())), 0)

    @contextmanager
    def _translated(self, kind: type[InstrumentError] = InstrumentError) -> Iterator[None]:
        try:
            yield
        except self._sdk_error as error:
            raise kind(str(error).partition(" : ")[0]) from error
