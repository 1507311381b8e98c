# Stands in for a build tree of Slicer, which find_package(Slicer) wants: the variables and macros that the extension
# uses. As in CMake/SlicerMacroBuildScriptedModule.cmake, a module's files are copied to the build tree under their
# relative paths, and that folder is installed.
set(Slicer_QTSCRIPTEDMODULES_LIB_DIR lib/Slicer-5.12/qt-scripted-modules)
set(Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR ./${Slicer_QTSCRIPTEDMODULES_LIB_DIR})
set(nothing ${CMAKE_BINARY_DIR}/Nothing.cmake)
file(WRITE ${nothing} "")
foreach(name Slicer_USE_FILE Slicer_EXTENSION_GENERATE_CONFIG Slicer_EXTENSION_CPACK)
  set(${name} ${nothing})
endforeach()

function(slicerMacroBuildScriptedModule)
  cmake_parse_arguments(MODULE "WITH_GENERIC_TESTS" "NAME" "SCRIPTS;RESOURCES" ${ARGN})
  if(MODULE_UNPARSED_ARGUMENTS OR NOT MODULE_NAME)
    message(FATAL_ERROR "slicerMacroBuildScriptedModule cannot take: ${ARGN}")
  endif()
  set(folder ${CMAKE_BINARY_DIR}/${Slicer_QTSCRIPTEDMODULES_LIB_DIR})
  foreach(file IN LISTS MODULE_SCRIPTS MODULE_RESOURCES)
    configure_file(${file} ${folder}/${file} COPYONLY)
  endforeach()
  install(DIRECTORY ${folder}/ DESTINATION ${Slicer_INSTALL_QTSCRIPTEDMODULES_LIB_DIR} COMPONENT RuntimeLibraries)
endfunction()
