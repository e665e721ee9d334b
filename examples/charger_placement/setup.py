from setuptools import setup

setup(
    name="charger_placement",
    version="0.1.0",
    packages=["charger_placement"],
    data_files=[
        ("share/ament_index/resource_index/packages", ["resource/charger_placement"]),
        ("share/charger_placement", ["package.xml", "config/charger.yaml"]),
    ],
    entry_points={"console_scripts": ["planner = charger_placement.planner:main"]},
)
