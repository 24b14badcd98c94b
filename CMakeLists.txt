cmake_minimum_required(VERSION 3.16)
project(opmatsp_allocator)

find_package(ament_cmake REQUIRED)
find_package(ament_cmake_python REQUIRED)

# colcon does not look for packages inside a package, so this one builds the interfaces too.
add_subdirectory(opmatsp_interfaces)

ament_python_install_package(${PROJECT_NAME})
install(DIRECTORY config launch DESTINATION share/${PROJECT_NAME} PATTERN __pycache__ EXCLUDE)

# Installs an executable that calls main() of a module of the Python package.
function(add_program name module)
  configure_file(scripts/main.py.in programs/${name} @ONLY)
  install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/programs/${name} DESTINATION lib/${PROJECT_NAME})
endfunction()

add_program(allocator ros.allocator.node)
add_program(simulated_agvs ros.sim.agvs)
add_program(demo_tasks ros.demo.tasks)
add_program(nav2_executor ros.executor)
add_program(nav2_executors ros.executor.host_main)
add_program(simulated_nav2 ros.sim.nav2)
add_program(loopback_poses ros.sim.loopback_poses)
add_program(opmatsp cli.main)
install(PROGRAMS ${CMAKE_CURRENT_BINARY_DIR}/programs/opmatsp DESTINATION bin)

if(BUILD_TESTING)
  find_package(ament_cmake_pytest REQUIRED)
  ament_add_pytest_test(pytest test TIMEOUT 1800 WORKING_DIRECTORY ${CMAKE_CURRENT_SOURCE_DIR})
endif()

ament_package()
