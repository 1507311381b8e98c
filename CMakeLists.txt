cmake_minimum_required(VERSION 3.28.0...3.28.0 FATAL_ERROR)

project(DISCORegistration)

set(EXTENSION_CONTRIBUTORS "The DIS-CO contributors")
set(EXTENSION_DESCRIPTION "Registers inhale and exhale lung CT, and maps ventilation and air trapping. For research.")
set(EXTENSION_DEPENDS "NA")
# A publisher fills in these three: see docs/publishing.md. The Extensions Index reads them as plain text.
set(EXTENSION_HOMEPAGE "")
set(EXTENSION_ICONURL "")
set(EXTENSION_SCREENSHOTURLS "")

find_package(Slicer REQUIRED)
include(${Slicer_USE_FILE})

add_subdirectory(DISCORegistration)

# The engine goes beside the module's file, both in the build tree and in the package.
file(GLOB_RECURSE engine_files CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} DISCOLogic/*)
list(FILTER engine_files EXCLUDE REGEX "__pycache__")
foreach(engine_file IN LISTS engine_files)
  configure_file(${engine_file} ${CMAKE_BINARY_DIR}/${Slicer_QTSCRIPTEDMODULES_LIB_DIR}/${engine_file} COPYONLY)
endforeach()
install(
  DIRECTORY DISCOLogic
  DESTINATION ${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}
  COMPONENT RuntimeLibraries
  PATTERN "__pycache__" EXCLUDE
  )
install(FILES LICENSE DESTINATION ${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR}/DISCOLogic COMPONENT RuntimeLibraries)

include(${Slicer_EXTENSION_GENERATE_CONFIG})
include(${Slicer_EXTENSION_CPACK})
