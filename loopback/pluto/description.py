"""The XML in which an iiod server describes its devices."""

from xml.etree.ElementTree import Element, SubElement, tostring

from loopback.pluto.settings import ADC, DAC, DEVICE_NAMES, KEYS

# libiio validates against a DTD, which must come inline. Element: (children, attributes).
_GRAMMAR = {
    "context": ("(device | context-attribute)*", "name description"),
    "context-attribute": ("EMPTY", "name value"),
    "device": ("(channel | attribute | debug-attribute)*", "id name"),
    "channel": ("(scan-element?, attribute*)", "id type"),
    "scan-element": ("EMPTY", "index format"),
    "attribute": ("EMPTY", "name"),
    "debug-attribute": ("EMPTY", "name"),
}
_STREAMS = {ADC: ("input", "le:S12/16>>0"), DAC: ("output", "le:S16/16>>0")}


def describe(station: str) -> bytes:
    context = Element("context", name="network", description=f"virtual Pluto of {station}")
    for name, value in {"hw_model": "virtual Pluto", "fw_version": "none", "hw_serial": station}.items():
        SubElement(context, "context-attribute", name=name, value=value)
    for device_id, device_name in DEVICE_NAMES.items():
        _describe_device(SubElement(context, "device", id=device_id, name=device_name), device_id)
    rules = ""
    for element, (children, attributes) in _GRAMMAR.items():
        listed = " ".join(f"{attribute} CDATA #IMPLIED" for attribute in attributes.split())
        rules += f"<!ELEMENT {element} {children}><!ATTLIST {element} {listed}>"
    return f'<?xml version="1.0" encoding="utf-8"?><!DOCTYPE context [{rules}]>'.encode() + tostring(context)


def _describe_device(device: Element, device_id: str) -> None:
    if device_id in _STREAMS:
        direction, sample_format = _STREAMS[device_id]
        for index in range(2):
            channel = SubElement(device, "channel", id=f"voltage{index}", type=direction)
            SubElement(channel, "scan-element", index=str(index), format=sample_format)
    channels: dict[tuple[str, str], Element] = {}
    for key in (key for key in KEYS if key.device == device_id):
        if not key.channel:
            SubElement(device, "debug-attribute" if key.kind == "DEBUG" else "attribute", name=key.name)
            continue
        if (key.channel, key.kind) not in channels:
            channels[key.channel, key.kind] = SubElement(
                device, "channel", id=key.channel, type=key.kind.lower()
            )
        SubElement(channels[key.channel, key.kind], "attribute", name=key.name)
