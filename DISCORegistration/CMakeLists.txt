set(MODULE_NAME DISCORegistration)

file(GLOB_RECURSE library_scripts CONFIGURE_DEPENDS RELATIVE ${CMAKE_CURRENT_SOURCE_DIR} ${MODULE_NAME}Lib/*.py)

slicerMacroBuildScriptedModule(
  NAME ${MODULE_NAME}
  SCRIPTS ${MODULE_NAME}.py Scripts/disco.py ${library_scripts}
  RESOURCES Resources/Icons/${MODULE_NAME}.png Resources/requirements.txt Resources/requirements-lobes.txt
  WITH_GENERIC_TESTS
  )

if(BUILD_TESTING)
  slicer_add_python_unittest(SCRIPT ${MODULE_NAME}.py)
endif()
