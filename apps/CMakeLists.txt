configure_file(dpasync-env.in ${PROJECT_BINARY_DIR}/bin/dpasync-env @ONLY)
configure_file(dpasync.in ${PROJECT_BINARY_DIR}/bin/dpasync @ONLY)
