# Compiles each of the messages' libraries as one file, since the time goes into their headers.
# Only for the pinned wheels, whose generated code is known to allow it.
function(join_generated_sources)
  foreach(part generator_py typesupport_c typesupport_cpp typesupport_fastrtps_c
      typesupport_fastrtps_cpp typesupport_introspection_c)
    set_target_properties(opmatsp_interfaces__rosidl_${part}
      PROPERTIES UNITY_BUILD ON UNITY_BUILD_BATCH_SIZE 0)
  endforeach()
endfunction()

if(CMAKE_VERSION VERSION_GREATER_EQUAL 3.19)
  cmake_language(DEFER CALL join_generated_sources)
endif()
