# find_package(dpasync) gives the targets dpasync::dpasync and dpasync::sim.
include("${CMAKE_CURRENT_LIST_DIR}/dpasyncTargets.cmake")
